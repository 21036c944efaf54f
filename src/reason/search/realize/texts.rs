//! Makes texts that fit a regular expression, or the pattern of a `LIKE` or a `SIMILAR TO`.
//!
//! Anchors and word boundaries are not looked at, so a text may not fit after all. It is only a candidate.

use regex_syntax::hir::{Class, Hir, HirKind};

use super::dice::Dice;

/// The characters to take from a class where it has them, the most readable first.
const PREFERRED: &str = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ1234567890-_. ";
/// No text gets much longer than this, whatever a pattern repeats.
const LONGEST: usize = 20_000;

pub(super) struct TextPattern(Hir);

impl TextPattern {
    /// What `text` means in each language of patterns in which it is one.
    pub fn readings(text: &str) -> Vec<Self> {
        let as_similar_to = text.replace('%', ".*").replace('_', ".");
        let mut patterns: Vec<Hir> = Vec::new();
        let mut sources = [text.to_string(), like_as_regex(text), as_similar_to];
        if text.contains('%') {
            sources.swap(0, 1);
        }
        for hir in sources
            .iter()
            .filter_map(|source| regex_syntax::parse(source).ok())
        {
            if !patterns.contains(&hir) {
                patterns.push(hir);
            }
        }
        patterns.into_iter().map(Self).collect()
    }

    /// With the first of each choice, and as near to `length` characters as its repetitions allow.
    pub fn plainest(&self, length: usize) -> String {
        self.text(length, &mut |_| 0)
    }

    pub fn random(&self, length: usize, dice: &mut Dice) -> String {
        self.text(length, &mut |options| dice.below(options))
    }

    fn text(&self, length: usize, choose: &mut dyn FnMut(usize) -> usize) -> String {
        let mut shortest = Writer {
            text: String::new(),
            spare: 0,
            choose: &mut |_| 0,
        };
        shortest.write(&self.0);
        let mut writer = Writer {
            text: String::new(),
            spare: length.saturating_sub(shortest.text.chars().count()),
            choose,
        };
        writer.write(&self.0);
        writer.text
    }
}

fn like_as_regex(pattern: &str) -> String {
    let mut regex = String::new();
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            '%' => regex.push_str(".*"),
            '_' => regex.push('.'),
            '\\' => regex.push_str(&regex_syntax::escape(&String::from_iter(characters.next()))),
            plain => regex.push_str(&regex_syntax::escape(&plain.to_string())),
        }
    }
    regex
}

struct Writer<'a> {
    text: String,
    /// How many characters are still to be added by repeating more often than is needed.
    spare: usize,
    /// Picks one of so many options.
    choose: &'a mut dyn FnMut(usize) -> usize,
}

impl Writer<'_> {
    fn write(&mut self, hir: &Hir) {
        match hir.kind() {
            HirKind::Empty | HirKind::Look(_) => {}
            HirKind::Literal(literal) => self.text.push_str(&String::from_utf8_lossy(&literal.0)),
            HirKind::Class(class) => {
                let options = characters_of(class);
                let chosen = options.get((self.choose)(options.len()));
                self.text.extend(chosen);
            }
            HirKind::Capture(group) => self.write(&group.sub),
            HirKind::Concat(parts) => parts.iter().for_each(|part| self.write(part)),
            HirKind::Alternation(options) => {
                let chosen = (self.choose)(options.len());
                self.write(&options[chosen]);
            }
            HirKind::Repetition(repetition) => {
                for count in 0..repetition.max.unwrap_or(u32::MAX) {
                    let is_needed = count < repetition.min;
                    let before = self.text.len();
                    if before > LONGEST || !is_needed && self.spare == 0 {
                        break;
                    }
                    if is_needed {
                        self.write(&repetition.sub);
                    } else {
                        self.write_spare(&repetition.sub);
                    }
                    if self.text.len() == before {
                        break;
                    }
                }
            }
        }
    }

    /// Writes `hir` as briefly as it can, if that takes no more than the spare characters.
    fn write_spare(&mut self, hir: &Hir) {
        let (before, spare) = (self.text.len(), std::mem::take(&mut self.spare));
        self.write(hir);
        self.spare = spare;
        match spare.checked_sub(self.text[before..].chars().count()) {
            Some(left) => self.spare = left,
            None => self.text.truncate(before),
        }
    }
}

/// Some characters of `class`.
fn characters_of(class: &Class) -> Vec<char> {
    let ranges: Vec<(char, char)> = match class {
        Class::Unicode(class) => class
            .iter()
            .map(|range| (range.start(), range.end()))
            .collect(),
        Class::Bytes(class) => {
            let ranges = class.iter();
            ranges
                .map(|range| (range.start().into(), range.end().into()))
                .collect()
        }
    };
    let is_inside = |character: &char| {
        ranges
            .iter()
            .any(|(from, to)| (from..=to).contains(&character))
    };
    let preferred: Vec<char> = PREFERRED.chars().filter(is_inside).collect();
    if preferred.is_empty() {
        ranges
            .iter()
            .flat_map(|&(from, to)| from..=to)
            .take(16)
            .collect()
    } else {
        preferred
    }
}
