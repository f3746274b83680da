//! The manual's links work both in the repository and in the rustdoc.
//!
//! A page links by label, as `[text][page#heading]`, and defines each label at its foot as a path.
//! `src/manual/links.md` defines the same labels for the rustdoc. After you add a link or redraw a
//! figure, write that file again with `WRITE_LINKS=1 cargo test --test manual`.

#![cfg(not(any(aqs_loom, miri)))]

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{BrokenLink, Event, LinkType, Options, Parser, Tag, TagEnd};

const FOR_CONTRIBUTORS: [&str; 2] = ["design.md", "verification.md"];

fn in_package(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn read(path: &Path) -> String {
    let text = fs::read_to_string(path).unwrap_or_else(|e| panic!("{}: {e}", path.display()));
    text.replace("\r\n", "\n")
}

fn pages() -> Vec<PathBuf> {
    let files = fs::read_dir(in_package("docs")).unwrap().map(|entry| entry.unwrap().path());
    files.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

/// The pages that the rustdoc shows. The others are for contributors.
fn pages_for_users() -> Vec<PathBuf> {
    let is_for_users = |page: &PathBuf| !FOR_CONTRIBUTORS.iter().any(|file| page.ends_with(file));
    pages().into_iter().filter(is_for_users).collect()
}

/// A link or a figure that stays inside the package.
struct Link {
    label: Option<String>,
    target: String,
}

fn links(page: &Path) -> Vec<Link> {
    let text = read(page);
    let undefined = |link: BrokenLink| {
        let is_label = link.link_type == LinkType::Reference;
        assert!(!is_label, "{} does not define [{}]", page.display(), link.reference);
        None
    };
    Parser::new_with_broken_link_callback(&text, Options::ENABLE_TABLES, Some(undefined))
        .filter_map(|event| match event {
            Event::Start(Tag::Link { dest_url, id, .. } | Tag::Image { dest_url, id, .. }) => {
                let label = (!id.is_empty()).then(|| id.to_string());
                Some(Link { label, target: dest_url.to_string() })
            }
            _ => None,
        })
        .filter(|link| !link.target.starts_with("https://"))
        .collect()
}

/// The anchors that GitHub and rustdoc both give to a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let (mut anchors, mut words) = (Vec::new(), String::new());
    for event in Parser::new(&read(page)) {
        match event {
            Event::Start(Tag::Heading { .. }) => words.clear(),
            Event::Text(text) | Event::Code(text) => words.push_str(&text),
            Event::End(TagEnd::Heading(_)) => {
                words.retain(|c| c.is_alphanumeric() || " -_".contains(c));
                anchors.push(words.to_lowercase().replace(' ', "-"));
            }
            _ => {}
        }
    }
    anchors
}

/// Rustdoc copies no files, so a figure travels inside its link.
fn target_in_rustdoc(target: &str) -> String {
    if let Some((page, anchor)) = target.split_once(".md") {
        let is_shown = pages_for_users().contains(&in_package(&format!("docs/{page}.md")));
        assert!(is_shown, "the rustdoc cannot reach {target}");
        return format!("crate::manual::{}{anchor}", page.replace('-', "_"));
    }
    assert!(target.ends_with(".svg"), "the rustdoc cannot reach {target}");
    let mut uri = String::from("data:image/svg+xml,");
    for byte in read(&in_package("docs").join(target)).bytes() {
        if byte.is_ascii_alphanumeric() || b"-./:;=,".contains(&byte) {
            uri.push(byte.into());
        } else {
            write!(uri, "%{byte:02X}").unwrap();
        }
    }
    uri
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    for page in pages().into_iter().chain([in_package("README.md")]) {
        for Link { target, .. } in links(&page) {
            let (file, anchor) = target.split_once('#').unwrap_or((&target, ""));
            let file = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let found = file.exists()
                && (anchor.is_empty() || anchors(&file).iter().any(|found| found == anchor));
            assert!(found, "{} links to {target}", page.display());
        }
    }
}

#[test]
fn every_page_for_users_is_in_the_rustdoc() {
    let modules = read(&in_package("src/manual/mod.rs"));
    for page in pages_for_users() {
        let file = page.file_name().unwrap().to_str().unwrap();
        let module = file.trim_end_matches(".md").replace('-', "_");
        assert!(modules.contains(&format!("page!({module}, \"{file}\"")), "{file} has no module");
    }
}

#[test]
fn every_page_is_in_the_readme() {
    let readme = links(&in_package("README.md"));
    for page in pages() {
        let file = page.file_name().unwrap().to_str().unwrap();
        let listed = readme.iter().any(|link| link.target == format!("docs/{file}"));
        assert!(listed, "the README does not list {file}");
    }
}

#[test]
fn the_rustdoc_defines_every_label() {
    let mut targets = BTreeMap::new();
    for page in pages_for_users() {
        for Link { label, target } in links(&page) {
            if target.starts_with('#') {
                continue;
            }
            let label = label.unwrap_or_else(|| {
                panic!("{} must link to {target} by label, for the rustdoc", page.display())
            });
            assert_eq!(label, target.replace(".md", ""), "a label is its target without `.md`");
            targets.insert(label, target);
        }
    }
    let mut expected = String::new();
    for (label, target) in targets {
        writeln!(expected, "[{label}]: {}", target_in_rustdoc(&target)).unwrap();
    }

    let path = in_package("src/manual/links.md");
    if std::env::var_os("WRITE_LINKS").is_some() {
        fs::write(&path, &expected).unwrap();
    }
    assert!(read(&path) == expected, "run `WRITE_LINKS=1 cargo test --test manual`");
}
