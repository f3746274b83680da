//! The README's chart: speed relative to tokio, for `aqs` and the fastest other fair crate.

use std::{error::Error, path::Path};

use plotters::{
    prelude::*,
    style::text_anchor::{HPos, Pos, VPos},
};

use super::build;
use crate::{
    contestants::{Order, TOKIO},
    measure::Outcome,
};

// The chart brings its own background, since no one colour of text reads well on both light and
// dark pages.
const PAPER: RGBColor = RGBColor(0xf6, 0xf8, 0xfa);
const INK: RGBColor = RGBColor(0x1f, 0x23, 0x28);
const MUTED_INK: RGBColor = RGBColor(0x59, 0x63, 0x6e);
const OURS: RGBColor = RGBColor(0x09, 0x69, 0xda);
const THEIRS: RGBColor = RGBColor(0xaf, 0xb8, 0xc1);

// In pixels.
const WIDTH: i32 = 880;
const MARGIN: i32 = 20;
const HEADER: i32 = 96;
const ROW: i32 = 40;
const BAR: i32 = 14;
const BARS_START: i32 = 400;
const LONGEST_BAR: i32 = 330;

/// A workload's two bars, as multiples of tokio's speed.
struct Row {
    title: &'static str,
    ours: f64,
    best_other: Option<(&'static str, f64)>,
}

impl Row {
    /// `None` unless the workload sets a fair `aqs` against tokio.
    fn of(outcome: &Outcome<'_>) -> Option<Self> {
        let tokio = outcome.of(TOKIO)?.nanos();
        let best_other = outcome.rivals().into_iter().find(|rival| rival.id.name != TOKIO);
        (outcome.ours().id.order == Order::Fair).then(|| Self {
            title: outcome.benchmark.title,
            ours: tokio / outcome.ours().nanos(),
            best_other: best_other.map(|other| (other.id.name, tokio / other.nanos())),
        })
    }

    fn longest(&self) -> f64 {
        self.best_other.map_or(self.ours, |(_, speed)| speed.max(self.ours))
    }
}

pub fn draw(path: &Path, outcomes: &[Outcome<'_>]) -> Result<(), Box<dyn Error>> {
    let rows: Vec<_> = outcomes.iter().filter_map(Row::of).collect();
    if rows.is_empty() {
        return Err("none of the chosen workloads belongs in it".into());
    }
    let longest = rows.iter().map(Row::longest).fold(1.0, f64::max);
    let x_of = |speed: f64| BARS_START + (speed / longest * f64::from(LONGEST_BAR)).round() as i32;
    let bottom = HEADER + ROW * rows.len() as i32;

    let size = (WIDTH as u32, (bottom + MARGIN / 2) as u32);
    let page = SVGBackend::new(path, size).into_drawing_area();
    let write = |text: &str, at, size: i32, colour: &RGBColor, side| {
        let style = ("sans-serif", size).into_font().color(colour);
        page.draw_text(text, &style.pos(Pos::new(side, VPos::Center)), at)
    };
    let bar = |left, right, top, colour: RGBColor| {
        page.draw(&Rectangle::new([(left, top), (right, top + BAR)], colour.filled()))
    };

    page.fill(&PAPER)?;
    write("Speed relative to tokio (longer is faster)", (MARGIN, 28), 23, &INK, HPos::Left)?;
    let ours = build().replace('`', "");
    for (left, name, colour) in
        [(MARGIN, &*ours, OURS), (BARS_START, "fastest other fair crate", THEIRS)]
    {
        bar(left, left + BAR, 50, colour)?;
        write(name, (left + BAR + 6, 50 + BAR / 2), 16, &INK, HPos::Left)?;
    }

    let tokio = x_of(1.0);
    write("tokio = 1×", (tokio, HEADER - 18), 15, &MUTED_INK, HPos::Center)?;
    page.draw(&PathElement::new([(tokio, HEADER - 8), (tokio, bottom - 4)], MUTED_INK))?;

    for (row, top) in rows.iter().zip((HEADER..).step_by(ROW as usize)) {
        write(row.title, (BARS_START - 10, top + BAR), 16, &INK, HPos::Right)?;
        let labelled_bar = |top, name: &str, speed, colour, ink| {
            bar(BARS_START, x_of(speed), top, colour)?;
            // The label of a short bar stays clear of tokio's line.
            let at = (x_of(speed).max(tokio) + 6, top + BAR / 2);
            write(&format!("{speed:.1}× {name}"), at, 15, ink, HPos::Left)
        };
        labelled_bar(top, "aqs", row.ours, OURS, &OURS)?;
        if let Some((name, speed)) = row.best_other {
            labelled_bar(top + BAR + 1, name, speed, THEIRS, &MUTED_INK)?;
        }
    }
    Ok(page.present()?)
}
