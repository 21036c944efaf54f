//! Dates and timestamps in their common spellings.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use datafusion::arrow::array::timezone::Tz;
use itertools::Itertools;

/// A date, with its time in UTC if it has one.
pub(super) type Instant = (NaiveDate, Option<NaiveTime>);

/// What `text` means if the day comes before the month, and if it comes after. Most spellings mean the same either way.
/// A time without an offset is in the zone that follows it in brackets, or else in `zone`, or else in UTC.
pub(super) fn readings(text: &str, zone: Option<&str>) -> [Option<Instant>; 2] {
    let (text, zone) = match text.strip_suffix(']').and_then(|rest| rest.split_once('[')) {
        Some((text, named)) if text.contains(':') => (text, Some(named)),
        _ => (text, zone),
    };
    let (date, time) = match text.find(':') {
        None => (text, None),
        Some(colon) => match text[..colon].rfind([' ', 'T', 't']) {
            Some(at) => (
                text[..at].trim_end_matches([' ', ',']),
                Some(text[at + 1..].trim()),
            ),
            None => return [None; 2],
        },
    };
    [true, false].map(|day_first| {
        let date = parse_date(date, day_first)?;
        let Some(time) = time else {
            return Some((date, None));
        };
        let instant = parse_time(date, time, zone)?;
        Some((instant.date(), Some(instant.time())))
    })
}

fn parse_date(text: &str, day_first: bool) -> Option<NaiveDate> {
    let parts = text
        .split(['-', '/', '.', ' ', ','])
        .filter(|part| !part.is_empty());
    let (a, b, c) = parts
        .collect_tuple()
        .filter(|_| text.len() <= 20 && text.ends_with(|c: char| c.is_ascii_digit()))?;
    let number = |part: &str, widths: &[usize]| {
        part.parse::<u32>()
            .ok()
            .filter(|_| widths.contains(&part.len()) && !part.starts_with('+'))
    };
    let small = |part: &str| number(part, &[1, 2]);
    let month = |part: &str| {
        part.parse::<chrono::Month>()
            .ok()
            .map(|month| month.number_from_month())
    };
    let named = month(a).is_some() || month(b).is_some();
    // `1.2.24` and `1-2-24` are too often versions and codes.
    let short_year = number(c, &[2])
        .filter(|_| named || text.contains('/'))
        .map(|year| year + if year < 70 { 2000 } else { 1900 });
    let (year, month, day) = match (number(a, &[4]), number(c, &[4]).or(short_year)) {
        _ if !named && (text.contains([' ', ',']) || text.starts_with('-')) => return None,
        (Some(year), _) => (year, small(b).or(month(b))?, small(c)?),
        (_, Some(year)) if month(a).is_some() => (year, month(a)?, small(b)?),
        (_, Some(year)) if named => (year, month(b)?, small(a)?),
        // Where dots are written, the day comes first.
        (_, Some(year)) if day_first || text.contains('.') => (year, small(b)?, small(a)?),
        (_, year) => (year?, small(a)?, small(b)?),
    };
    NaiveDate::from_ymd_opt(year as i32, month, day)
}

fn parse_time(date: NaiveDate, text: &str, zone: Option<&str>) -> Option<NaiveDateTime> {
    let is_utc = text.ends_with("UTC") || text.ends_with(['Z', 'z']);
    let text = text
        .trim_end_matches("UTC")
        .trim_end_matches(['Z', 'z'])
        .trim_end();
    let (clock, offset) = text.find(['+', '-']).map_or((text, None), |at| {
        (text[..at].trim_end(), Some(&text[at..]))
    });
    let time = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"]
        .iter()
        .find_map(|form| NaiveTime::parse_from_str(clock, form).ok())?;
    if let Some(zone) = zone.filter(|_| offset.is_none() && !is_utc) {
        // An hour that comes twice is the earlier one, as in Neo4j.
        let local = date
            .and_time(time)
            .and_local_timezone(zone.parse::<Tz>().ok()?);
        return Some(local.earliest()?.naive_utc());
    }
    let east = offset.map_or(Some(0), |offset| {
        Some(
            DateTime::parse_from_str(&format!("2000-01-01 00:00 {offset}"), "%F %R %#z")
                .ok()?
                .offset()
                .local_minus_utc(),
        )
    })?;
    date.and_time(time)
        .checked_sub_signed(TimeDelta::seconds(east.into()))
}
