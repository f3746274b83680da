//! Requests through a server on loopback.

use super::Section;

pub fn sections() -> Vec<Section> {
    Vec::new()
}
