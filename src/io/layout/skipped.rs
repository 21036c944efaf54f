//! Says why a file is left out, and whether its name is that of a table.

use crate::graph::Skipped;
use crate::io::File;

/// The extensions of tables and graphs that cannot be read, and of archives.
const OTHER_FORMATS: &str = "xlsx xlsm xls ods orc avro arrow feather ipc gml gexf nt ttl rdf \
                             db sqlite duckdb zip 7z rar tar tgz lz4 snappy";
/// Writers keep what is unfinished or their own in these.
const OF_WRITERS: [&str; 4] = ["_temporary", "_delta_log", "_change_data", "__MACOSX"];

pub(super) fn skip(file: &File, reason: &str) -> Skipped {
    Skipped {
        file: file.path.join("/"),
        reason: reason.into(),
        remedy: None,
    }
}

/// For a file that seems to hold a table.
pub(super) fn skip_table(file: &File, reason: &str, remedy: &str) -> Skipped {
    let path = file.path.join("/");
    Skipped {
        remedy: Some(format!(
            "{remedy}, or leave it out with `--data-option ignore={path}`"
        )),
        ..skip(file, reason)
    }
}

pub(super) fn skip_other_format(file: &File) -> Skipped {
    let reason = "it is not Parquet, CSV or JSON Lines";
    let (stem, extension) = file.name_parts();
    if OTHER_FORMATS.split(' ').any(|known| known == extension) {
        skip_table(file, reason, "save it in one of those formats")
    } else if extension.is_empty() && !stem.contains(char::is_uppercase) {
        skip_table(file, reason, "give it the extension of its format")
    } else {
        skip(file, reason)
    }
}

/// Writers keep their own records in hidden files, so only one such as `_nodes.csv` is worth a word.
pub(super) fn skip_hidden(file: &File) -> Option<Skipped> {
    let is_table = ["csv", "tsv", "parquet", "jsonl"].contains(&file.name_parts().1.as_str());
    let is_a_writers =
        |part: &String| part.starts_with(['.', '~']) || OF_WRITERS.contains(&part.as_str());
    (is_table && !file.path.iter().any(is_a_writers))
        .then(|| skip_table(file, "a name in its path starts with `_`", "rename that"))
}
