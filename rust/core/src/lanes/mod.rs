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
#[cfg(target_arch = "x86_64")]
pub(crate) mod words;

pub(crate) use generator::{Generator, Hypercube, RandomBits, to_uniform};
pub(crate) use lookup::Lookup;
pub use path::Path;
pub(crate) use vector::{Lanes, Sums, Vector};

/// The number of lanes, whatever the width of the registers.
pub const LANES: usize = 32;

/// If the current path is one of these `paths`, returns the value of the function, compiled
/// with these `features`. They must be among those that [`Path::widest`] checks for those paths.
macro_rules! return_on {
    ($($paths:ident)|+, $features:literal,
        fn$(<$generic:ident>)?($($arg:ident: $kind:ty),*) $(-> $output:ty)? $body:block) => {
        #[cfg(target_arch = "x86_64")]
        if let $($crate::lanes::Path::$paths)|+ = $crate::lanes::Path::current() {
            #[target_feature(enable = $features)]
            fn compiled$(<$generic>)?($($arg: $kind),*) $(-> $output)? $body
            // SAFETY: a path is current only if the processor has its instructions.
            return unsafe { compiled($($arg),*) };
        }
    };
}
pub(crate) use return_on;

/// `vectorised!(fn name(arguments) -> Output = kernel)` defines `name` as `kernel::<V>` on the
/// current [`Path`].
macro_rules! vectorised {
    ($(#[$doc:meta])* $vis:vis fn $name:ident($($arg:ident: $kind:ty),* $(,)?) $(-> $output:ty)?
        = $kernel:ident) => {
        $(#[$doc])*
        #[allow(unsafe_code)]
        $vis fn $name($($arg: $kind),*) $(-> $output)? {
            use $crate::lanes;
            lanes::return_on!(Avx512, "avx512f,avx512dq,popcnt",
                fn($($arg: $kind),*) $(-> $output)? { $kernel::<lanes::avx512::Avx512>($($arg),*) });
            lanes::return_on!(Avx2, "avx2,popcnt",
                fn($($arg: $kind),*) $(-> $output)? { $kernel::<lanes::avx2::Avx2>($($arg),*) });
            #[inline(never)]
            fn portable($($arg: $kind),*) $(-> $output)? {
                $kernel::<lanes::portable::Portable>($($arg),*)
            }
            portable($($arg),*)
        }
    };
}
pub(crate) use vectorised;

/// The value of an expression whose plain loops are compiled for the current [`Path`].
macro_rules! at_full_width {
    ($work:expr) => {
        $crate::lanes::with_vector_instructions(
            #[inline(always)]
            || $work,
        )
    };
}
pub(crate) use at_full_width;

/// Runs a closure that is marked `#[inline(always)]`, compiled for the current [`Path`].
#[inline(always)]
pub(crate) fn with_vector_instructions<T>(work: impl FnOnce() -> T) -> T {
    return_on!(Avx512, "avx512f,avx512dq", fn<T>(work: impl FnOnce() -> T) -> T { work() });
    return_on!(Avx2, "avx2", fn<T>(work: impl FnOnce() -> T) -> T { work() });
    work()
}

/// The same for scalar code that counts and shifts bits. `None` on an x86 path that lacks the
/// instructions for that; other processors always have them.
#[inline(always)]
pub(crate) fn if_bit_instructions<T>(work: impl FnOnce() -> T) -> Option<T> {
    return_on!(Avx2 | Avx512, "avx2,popcnt,bmi1,bmi2,lzcnt",
        fn<T>(work: impl FnOnce() -> T) -> Option<T> { Some(work()) });
    if cfg!(target_arch = "x86_64") { None } else { Some(work()) }
}
