//! Timed waits.

use super::Section;

pub fn sections() -> Vec<Section> {
    Vec::new()
}
