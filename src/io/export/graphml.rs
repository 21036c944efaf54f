//! Cuts the nodes, or the edges, of a GraphML file into cells. The columns are named as neo4j-admin's are.

use std::collections::HashMap;

use itertools::Itertools;
use quick_xml::Reader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};

use super::grid::{Chunk, Grid};
use super::header::Declared;
use super::{Input, lists};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::io::text::LineReader;

const HINT: &str = "the file must be whole and well-formed GraphML";

/// Adds the elements that the option `elements` names.
pub(super) fn read(grid: &mut Grid, input: &Input) -> Result<()> {
    let Some(wanted) = input.options.elements else {
        return Diagnostic::new(format!("`{}` holds both nodes and edges", input.text.name))
            .hint("choose with `OPTIONS (elements 'nodes')` or `'edges'`, or use `CREATE PROPERTY GRAPH ... FROM`")
            .err();
    };
    let roles: &[_] = match wanted {
        "node" => &[("id", ":ID")],
        _ => &[("source", ":START_ID"), ("target", ":END_ID")],
    };
    let mut xml = Reader::from_reader(input.text.line_reader()?);
    xml.config_mut().expand_empty_elements = true;
    let mut parser = Parser {
        xml,
        input,
        wanted,
        roles,
        keys: HashMap::new(),
        defaults: vec![],
        open: vec![],
        chunk: Chunk::default(),
        chunk_start: 0,
        has_ids_like_floats: false,
    };
    parser.start_chunk();
    parser.run(grid)?;
    parser.finish(grid)
}

/// What a `<key>` declares.
struct Key {
    /// `None` for the drawings of yEd.
    name: Option<String>,
    declared: Option<Declared>,
    /// APOC writes a list as JSON.
    is_list: bool,
}

/// The name and the attributes of an XML element.
struct Tag {
    name: String,
    attributes: HashMap<String, String>,
}

impl Tag {
    fn new(start: &BytesStart) -> quick_xml::Result<Self> {
        let mut attributes = HashMap::new();
        for attribute in start.attributes() {
            let attribute = attribute?;
            let name = String::from_utf8_lossy(attribute.key.as_ref());
            attributes.insert(name.into(), attribute.unescape_value()?.into());
        }
        Ok(Self {
            name: String::from_utf8_lossy(start.local_name().as_ref()).into(),
            attributes,
        })
    }

    fn get(&self, attribute: &str) -> Option<&str> {
        self.attributes.get(attribute).map(String::as_str)
    }
}

/// An XML element that has begun and not ended.
struct Open {
    tag: Tag,
    line: u64,
    text: String,
    /// The key and the text of each `<data>` in it. A `<default>` has no key.
    data: Vec<(String, String)>,
}

struct Parser<'a> {
    xml: Reader<LineReader>,
    input: &'a Input<'a>,
    /// `node` or `edge`.
    wanted: &'static str,
    /// The attributes that each such element must have, with their columns.
    roles: &'static [(&'static str, &'static str)],
    keys: HashMap<String, Key>,
    /// Keys, and their values where an element has none.
    defaults: Vec<(String, String)>,
    open: Vec<Open>,
    chunk: Chunk,
    chunk_start: u64,
    /// `1.0` is another id than `1`.
    has_ids_like_floats: bool,
}

impl Parser<'_> {
    fn line(&self) -> u64 {
        self.xml.get_ref().line
    }

    fn run(&mut self, grid: &mut Grid) -> Result<()> {
        let (mut buffer, mut has_root) = (Vec::new(), false);
        loop {
            buffer.clear();
            let outcome = match self.xml.read_event_into(&mut buffer) {
                Ok(Event::Eof) if has_root && self.open.is_empty() => return Ok(()),
                Ok(Event::Eof) => Err("the file ends before `</graphml>`".into()),
                Ok(Event::Start(start)) => {
                    has_root = true;
                    self.start(&start)
                }
                Ok(Event::End(_)) => self.end(),
                Ok(other) => self.text(other),
                Err(cause) => Err(cause.to_string()),
            };
            if let Err(cause) = outcome {
                return self.input.refuse(self.line(), &cause, HINT);
            }
            let bytes = (self.xml.buffer_position() - self.chunk_start) as usize;
            if bytes.max(2 * self.chunk.cell_count()) > self.input.chunk_bytes {
                self.input.add(grid, std::mem::take(&mut self.chunk))?;
                self.start_chunk();
            }
        }
    }

    fn start_chunk(&mut self) {
        self.chunk_start = self.xml.buffer_position();
        for (_, column) in self.roles {
            self.chunk.column(column);
        }
    }

    fn start(&mut self, start: &BytesStart) -> Result<(), String> {
        let tag = Tag::new(start).map_err(|cause| cause.to_string())?;
        let is_undirected = tag.get("edgedefault") == Some("undirected")
            || matches!(tag.get("directed"), Some("false" | "0"));
        let mut ids = ["id", "source", "target"]
            .into_iter()
            .filter_map(|name| tag.get(name));
        self.has_ids_like_floats |= ids.any(|id| id.ends_with(".0"));
        match tag.name.as_str() {
            other if self.open.is_empty() && other != "graphml" => {
                return Err(format!("it starts with `<{other}>`, and not `<graphml>`"));
            }
            "hyperedge" | "locator" => return Err(format!("a `<{}>` cannot be read", tag.name)),
            "graph" | "edge" if is_undirected && self.wanted == "edge" => log::warn!(
                "`{}` has undirected edges. Each is stored once, so match them with `-[]-`",
                self.input.text.name
            ),
            _ => {}
        }
        self.open.push(Open {
            tag,
            line: self.line(),
            text: String::new(),
            data: vec![],
        });
        Ok(())
    }

    fn text(&mut self, event: Event) -> Result<(), String> {
        let holds_a_value =
            |open: &&mut Open| ["data", "default"].contains(&open.tag.name.as_str());
        let Some(open) = self.open.last_mut().filter(holds_a_value) else {
            return Ok(());
        };
        let text = match event {
            Event::Text(text) => text.xml10_content(),
            Event::CData(text) => text.xml10_content(),
            Event::GeneralRef(reference) => {
                let name = String::from_utf8_lossy(&reference);
                let character = reference.resolve_char_ref().ok().flatten();
                let named = || resolve_xml_entity(&name).map(String::from);
                let text = character.map(String::from).or_else(named);
                Ok(text.ok_or(format!("`&{name};` is unknown"))?.into())
            }
            _ => return Ok(()),
        };
        open.text += &text.map_err(|cause| cause.to_string())?;
        Ok(())
    }

    fn end(&mut self) -> Result<(), String> {
        let Some(ended) = self.open.pop() else {
            return Ok(());
        };
        match (ended.tag.name.as_str(), self.open.last_mut()) {
            ("data" | "default", Some(parent)) => {
                // The data of a graph are not those of the node that holds it.
                let key = ended.tag.get("key").unwrap_or_default();
                parent.data.push((key.into(), ended.text));
            }
            ("key", _) => self.declare(ended),
            (name, Some(parent)) if name == self.wanted && parent.tag.name == "graph" => {
                self.add_row(ended)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn declare(&mut self, Open { tag, data, .. }: Open) {
        let id = tag.get("id").unwrap_or_default();
        if ![self.wanted, "all"].contains(&tag.get("for").unwrap_or("all")) {
            return;
        }
        let is_list = tag.get("attr.list").is_some();
        let declared = match tag.get("attr.type") {
            _ if is_list => None,
            Some("int" | "long" | "integer") => Some(Declared::Integer),
            Some("float" | "double") => Some(Declared::Float),
            Some("boolean") => Some(Declared::Boolean),
            Some("string") => Some(Declared::Text),
            _ => None,
        };
        let name = tag.get("attr.name").unwrap_or(id);
        let key = Key {
            name: tag.get("yfiles.type").is_none().then(|| name.into()),
            declared,
            is_list,
        };
        self.keys.insert(id.into(), key);
        let default = data.into_iter().next();
        self.defaults
            .extend(default.map(|(_, value)| (id.into(), value)));
    }

    fn add_row(&mut self, element: Open) -> Result<(), String> {
        let Open {
            tag, line, data, ..
        } = element;
        let chunk = &mut self.chunk;
        chunk.add_row(line);
        let mut set = |name: &str, text: &str, is_list: bool| {
            let column = chunk.column(name);
            chunk.kinds(column).lists |= is_list;
            chunk.set(column, text);
        };
        for (attribute, column) in self.roles {
            let missing = || format!("the `<{}>` has no `{attribute}`", tag.name);
            set(column, tag.get(attribute).ok_or_else(missing)?, false);
        }

        // APOC has labels as attributes and again as data, and TinkerPop as `labelV` and `labelE`.
        let is_node = self.wanted == "node";
        let (label_column, apoc_name) = if is_node {
            (":LABEL", "labels")
        } else {
            (":TYPE", "label")
        };
        if let Some(labels) = tag.get(apoc_name) {
            let delimiter = lists::delimiter(self.input.options).to_string();
            let of_node = labels.trim_start_matches(':').split(':').join(&delimiter);
            set(label_column, if is_node { &of_node } else { labels }, false);
        }
        for (id, text) in data.iter().chain(&self.defaults) {
            let key = self.keys.get(id);
            let is_text = key.is_some_and(|key| key.declared == Some(Declared::Text));
            match key.map_or(Some(id.as_str()), |key| key.name.as_deref()) {
                None => {}
                Some(_) if text.is_empty() && !is_text => {}
                Some(name) if name == apoc_name && tag.get(apoc_name).is_some() => {}
                Some("labelV" | "labelE") => set(label_column, text, false),
                Some(name) => set(name, text, key.is_some_and(|key| key.is_list)),
            }
        }
        // It is no key, since NetworkX numbers the edges between each two nodes from 0.
        if let Some(id) = tag.get("id").filter(|_| !is_node) {
            let is_taken = self
                .keys
                .values()
                .any(|key| key.name.as_deref() == Some("id"));
            set(if is_taken { "id_2" } else { "id" }, id, false);
        }
        Ok(())
    }

    /// Gives each column its type. Where keys of one name disagree, it is text if one says so, and else its values decide.
    fn finish(self, grid: &mut Grid) -> Result<()> {
        self.input.add(grid, self.chunk)?;
        for (name, column) in &mut grid.columns {
            let keys = self
                .keys
                .values()
                .filter(|key| key.name.as_ref() == Some(name));
            let mut declared = keys.map(|key| key.declared);
            let is_id = self.roles.iter().any(|(_, role)| role == name);
            let is_text = declared.clone().contains(&Some(Declared::Text));
            column.declared = match is_text || is_id && self.has_ids_like_floats {
                true => Some(Declared::Text),
                false => declared.all_equal_value().ok().flatten(),
            };
        }
        Ok(())
    }
}
