//! Who holds what, and who waits for whom.
