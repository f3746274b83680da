//! Limiters that are shared between threads, and limiters per key.

use super::Section;

pub fn sections() -> Vec<Section> {
    Vec::new()
}
