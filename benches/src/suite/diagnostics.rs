//! What the feature `diagnostics` costs.

use super::Section;

pub fn sections() -> Vec<Section> {
    Vec::new()
}
