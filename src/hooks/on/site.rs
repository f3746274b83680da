//! Places in the user's program.

use core::panic::Location;
use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicPtr, AtomicUsize};
use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Site(pub(crate) &'static Location<'static>);

impl Site {
    #[inline]
    #[track_caller]
    pub(crate) const fn caller() -> Self {
        Self(Location::caller())
    }

    /// Whether it is in the standard library, in a crate that cargo fetched, or in this crate.
    #[inline]
    pub(super) fn is_in_a_library(self) -> bool {
        // Every short-lived lock asks, and reading a path is slow. So this keeps recent answers,
        // each in the lowest bit of its location's address.
        static ANSWERS: [AtomicUsize; 64] = [const { AtomicUsize::new(0) }; 64];
        let address = ptr::from_ref(self.0).addr();
        let place = &ANSWERS[address / align_of::<Location<'_>>() % ANSWERS.len()];
        let mut answer = place.load(Relaxed);
        if answer & !1 != address {
            answer = address | usize::from(self.has_a_librarys_path());
            place.store(answer, Relaxed);
        }
        answer != address
    }

    /// A constructor that is called through a function pointer sees itself as its caller.
    #[cold]
    fn has_a_librarys_path(self) -> bool {
        let own_folder = &file!().as_bytes()[..file!().len() - "hooks/on/site.rs".len()];
        let file = self.0.file();
        file.as_bytes().starts_with(own_folder) || is_of_a_library(Path::new(file))
    }
}

fn is_of_a_library(file: &Path) -> bool {
    const FOLDERS: [[&str; 2]; 6] = [
        ["library", "core"],
        ["library", "alloc"],
        ["library", "std"],
        ["rust", "deps"],
        ["registry", "src"],
        ["git", "checkouts"],
    ];
    // The files of the user's own workspace have relative paths.
    file.has_root()
        && (file.iter().zip(file.iter().skip(1)))
            .any(|(outer, inner)| FOLDERS.iter().any(|it| outer == it[0] && inner == it[1]))
}

pub(super) struct AtomicSite(AtomicPtr<Location<'static>>);

impl AtomicSite {
    #[inline]
    pub(super) const fn new(site: Site) -> Self {
        Self(AtomicPtr::new(ptr::from_ref(site.0).cast_mut()))
    }

    #[inline]
    pub(super) fn store(&self, site: Site) {
        self.0.store(ptr::from_ref(site.0).cast_mut(), Relaxed);
    }

    #[inline]
    pub(super) fn load(&self) -> Site {
        // SAFETY: it is only ever made of a `&'static` to a constant of the program.
        Site(unsafe { &*self.0.load(Relaxed) })
    }
}

impl Default for AtomicSite {
    fn default() -> Self {
        Self::new(Site::caller())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_kept_answer_is_the_same_as_the_first() {
        let site = Site::caller();
        assert_eq!([site.is_in_a_library(), site.is_in_a_library()], [true; 2]);
    }

    #[test]
    fn a_library_is_known_by_its_folders() {
        for (file, expected) in [
            ("/rustc/4d91de4e4/library/alloc/src/sync.rs", true),
            ("/usr/src/rustc-1.85.0/library/core/src/ops/function.rs", true),
            ("/rust/deps/hashbrown-0.15.2/src/map.rs", true),
            ("/home/ada/.cargo/registry/src/index/dashmap-6.1.0/src/lib.rs", true),
            ("/home/ada/.cargo/git/checkouts/pool-1f/9c/src/lib.rs", true),
            ("/home/ada/shop/src/main.rs", false),
            ("registry/src/main.rs", false),
        ] {
            assert_eq!(is_of_a_library(Path::new(file)), expected, "{file}");
        }
    }
}
