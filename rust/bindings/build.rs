//! Hashes the Rust sources, so that two builds of one version can be told apart.
//!
//! A hash of the compiled library would not do: a laptop must be able to use workers of another
//! operating system.

use std::path::{Path, PathBuf};
use std::{fs, io};

// FNV-1a. The standard library's hash may change between compilers.
const FNV_OFFSET: u64 = 0xcbf2_9ce4_8422_2325;
const FNV_PRIME: u64 = 0x0100_0000_01b3;

fn main() -> io::Result<()> {
    let mut files = Vec::new();
    for folder in ["../core/src", "src"] {
        println!("cargo::rerun-if-changed={folder}");
        collect_sources(Path::new(folder), &mut files)?;
    }
    files.sort();
    let mut hash = FNV_OFFSET;
    for file in files {
        // Git on Windows may add carriage returns.
        for byte in fs::read(file)?.into_iter().filter(|&byte| byte != b'\r') {
            hash = (hash ^ u64::from(byte)).wrapping_mul(FNV_PRIME);
        }
    }
    println!("cargo::rustc-env=LOSSNET_SOURCE_HASH={hash:016x}");
    Ok(())
}

fn collect_sources(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            collect_sources(&path, files)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    Ok(())
}
