//! The choice of instruction set.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Path {
    /// Plain loops, which the compiler vectorises for NEON or SSE2.
    Portable,
    Avx2,
    Avx512,
}

static CURRENT: LazyLock<AtomicU8> = LazyLock::new(|| {
    let asked = std::env::var("LOSSNET_SIMD").unwrap_or_default();
    let limit = Path::ALL.into_iter().find(|path| path.name() == asked).unwrap_or(Path::Avx512);
    AtomicU8::new(limit.min(Path::widest()) as u8)
});

impl Path {
    pub const ALL: [Self; 3] = [Self::Portable, Self::Avx2, Self::Avx512];

    pub fn name(self) -> &'static str {
        ["portable", "avx2", "avx512"][self as usize]
    }

    /// The widest path that this processor has.
    pub fn widest() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("popcnt")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
        {
            let wide = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq");
            return if wide { Self::Avx512 } else { Self::Avx2 };
        }
        Self::Portable
    }

    /// The widest path, unless the variable `LOSSNET_SIMD` or [`Self::select`] names another.
    #[inline]
    pub fn current() -> Self {
        Self::ALL[usize::from(CURRENT.load(Relaxed))]
    }

    /// Makes the whole process take this path, or the widest that it can below it.
    pub fn select(self) {
        CURRENT.store(self.min(Self::widest()) as u8, Relaxed);
    }
}
