//! Pieces of a report.

use core::fmt::{self, Write};
use core::panic::Location;
use core::time::Duration;

use crate::hooks::Origin;

pub(super) struct Age(pub(super) Duration);

impl fmt::Display for Age {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.as_millis() {
            millis @ ..1000 => write!(f, "{millis} ms"),
            _ => write!(f, "{:.1} s", self.0.as_secs_f64()),
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = if self.is_first_use { "first used" } else { "made" };
        write!(f, "{} {verb} at {}", self.kind.name(), SourceLine(self.site.0))
    }
}

/// A line of the program. Its file's name is a user's text.
pub(super) struct SourceLine(pub(super) &'static Location<'static>);

impl fmt::Display for SourceLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", OneLine(self.0.file()), self.0.line(), self.0.column())
    }
}

/// A user's text, which must not start a line of the report or steer a terminal.
pub(super) struct OneLine<'a>(pub(super) &'a str);

impl fmt::Display for OneLine<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|it| match it.is_control() || breaks_or_reorders_lines(it) {
            true => write!(f, "{}", it.escape_default()),
            false => f.write_char(it),
        })
    }
}

/// Unicode's separators of lines and paragraphs, and its controls of the direction of text.
fn breaks_or_reorders_lines(character: char) -> bool {
    matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
