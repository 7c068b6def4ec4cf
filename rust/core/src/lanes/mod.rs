//! Arithmetic on 32 lanes at once, with the same bits on every processor.
//!
//! A kernel is a function generic over [`Vector`], marked `#[inline(always)]` like everything it
//! calls. [`vectorised!`] compiles it for each instruction set and picks one at run time. A
//! closure that holds vector operations may be compiled without that instruction set, so kernels
//! use plain loops.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
mod generator;
mod lookup;
pub(crate) mod math;
mod path;
pub(crate) mod portable;
#[cfg(test)]
mod tests;
mod vector;

pub(crate) use generator::Generator;
pub(crate) use lookup::Lookup;
pub use path::Path;
pub(crate) use vector::{Lanes, Sums, Vector};

/// The number of lanes, whatever the width of the registers.
pub const LANES: usize = 32;

/// `vectorised!(fn name(arguments) -> Output = kernel)` defines `name` as `kernel::<V>` on the
/// current [`Path`].
macro_rules! vectorised {
    ($(#[$doc:meta])* $vis:vis fn $name:ident($($arg:ident: $kind:ty),* $(,)?) $(-> $output:ty)?
        = $kernel:ident) => {
        $(#[$doc])*
        #[allow(unsafe_code)]
        $vis fn $name($($arg: $kind),*) $(-> $output)? {
            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx512f,avx512dq,popcnt")]
            fn avx512($($arg: $kind),*) $(-> $output)? {
                $kernel::<$crate::lanes::avx512::Avx512>($($arg),*)
            }
            #[cfg(target_arch = "x86_64")]
            #[target_feature(enable = "avx2,popcnt")]
            fn avx2($($arg: $kind),*) $(-> $output)? {
                $kernel::<$crate::lanes::avx2::Avx2>($($arg),*)
            }
            #[inline(never)]
            fn portable($($arg: $kind),*) $(-> $output)? {
                $kernel::<$crate::lanes::portable::Portable>($($arg),*)
            }
            match $crate::lanes::Path::current() {
                // SAFETY: a path is current only if the processor has its instructions.
                #[cfg(target_arch = "x86_64")]
                $crate::lanes::Path::Avx512 => unsafe { avx512($($arg),*) },
                // SAFETY: as above.
                #[cfg(target_arch = "x86_64")]
                $crate::lanes::Path::Avx2 => unsafe { avx2($($arg),*) },
                _ => portable($($arg),*),
            }
        }
    };
}
pub(crate) use vectorised;

/// Runs plain loops, in a closure marked `#[inline(always)]`, compiled for the current [`Path`].
#[inline(always)]
pub(crate) fn at_full_width<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,avx512dq")]
    fn avx512<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn avx2<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    match Path::current() {
        // SAFETY: a path is current only if the processor has its instructions.
        #[cfg(target_arch = "x86_64")]
        Path::Avx512 => unsafe { avx512(work) },
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        Path::Avx2 => unsafe { avx2(work) },
        _ => work(),
    }
}

/// The same for scalar code that counts and shifts bits.
#[inline(always)]
pub(crate) fn with_bit_instructions<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,popcnt,bmi1,bmi2,lzcnt")]
    fn avx2<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    #[inline(never)]
    fn portable<T>(work: impl FnOnce() -> T) -> T {
        work()
    }
    match Path::current() {
        // SAFETY: a path is current only if the processor has its instructions.
        #[cfg(target_arch = "x86_64")]
        Path::Avx2 | Path::Avx512 => unsafe { avx2(work) },
        _ => portable(work),
    }
}
