//! Typing XML records. The text at one path, over all the records, is typed as a table's column is.

use std::collections::HashMap;
use std::sync::Arc;

use waystation_schema::{Field, Record, Value};

use super::element::{self, Node};
use crate::feed::cell::Looks;
use crate::feed::column::{Rule, Setting, Survey};
use crate::feed::error::{Error, Warning};
use crate::feed::target::{Target, list_element};
use crate::feed::{Limits, Options};

/// The record itself, among the paths.
const ROOT: usize = 0;
/// A survey names every path, which is too much for a URL, so it opens a part's body as an instruction.
const SURVEY_OPEN: &str = "<?waystation-paths ";
const SURVEY_CLOSE: &str = "?>";

#[derive(Debug)]
struct Path {
    name: Arc<str>,
    parent: usize,
    children: HashMap<Arc<str>, usize>,
    /// A name that is repeated anywhere is a list everywhere, so that its type does not hang on a count.
    is_list: bool,
    survey: Survey,
    rule: Rule,
}

/// Every path that the records have, each after its parent.
#[derive(Debug)]
pub(in crate::feed) struct Fields {
    paths: Vec<Path>,
    limits: Limits,
}

impl Path {
    fn new(name: Arc<str>, parent: usize) -> Self {
        let (children, survey) = Default::default();
        Self { name, parent, children, is_list: false, survey, rule: Rule::Text }
    }
}

impl Fields {
    pub fn new(limits: Limits) -> Self {
        Self { paths: vec![Path::new("".into(), ROOT)], limits }
    }

    /// Takes in one record. A bad one is passed over here, and reported when it is read.
    pub fn survey(&mut self, bytes: &[u8], line: u64) -> Result<(), Error> {
        match element::parse(bytes, line, &self.limits) {
            Ok(node) => self.add(&node, ROOT, line).map_err(|error| error.on_line(line)),
            Err(_) => Ok(()),
        }
    }

    fn add(&mut self, node: &Node, path: usize, line: u64) -> Result<(), Error> {
        match node {
            Node::Nil => {}
            Node::Text(text) => _ = self.paths[path].survey.add(text.as_bytes(), line),
            Node::Fields(fields) => {
                for (name, nodes) in fields {
                    let child = self.child(path, name)?;
                    self.paths[child].is_list |= nodes.len() > 1;
                    nodes.iter().try_for_each(|node| self.add(node, child, line))?;
                }
            }
        }
        Ok(())
    }

    fn child(&mut self, parent: usize, name: &str) -> Result<usize, Error> {
        if let Some(&child) = self.paths[parent].children.get(name) {
            return Ok(child);
        }
        let (child, name) = (self.paths.len(), Arc::<str>::from(name));
        if child > self.limits.record.fields() {
            return Err(Error::too_many_fields(self.limits.record.fields()));
        }
        self.paths[parent].children.insert(name.clone(), child);
        self.paths.push(Path::new(name, parent));
        Ok(child)
    }

    /// What has been seen, for the other parts of a split input. An XML name holds no space.
    pub fn survey_text(&self) -> String {
        let entries =
            self.paths[1..].iter().map(|Path { name, parent, is_list, survey, .. }| {
                format!("{parent}*{:x}*{}*{name}", survey.looks, u8::from(*is_list))
            });
        format!("{SURVEY_OPEN}{}{SURVEY_CLOSE}", entries.collect::<Vec<_>>().join(" "))
    }

    /// Starts from what [`Self::survey_text`] wrote, if the input opens with that.
    pub fn resume(input: &[u8], limits: Limits) -> Option<Self> {
        let mut fields = Self::new(limits);
        let Some(rest) = input.strip_prefix(SURVEY_OPEN.as_bytes()) else { return Some(fields) };
        let end = memchr::memmem::find(rest, SURVEY_CLOSE.as_bytes())?;
        let survey_text = str::from_utf8(&rest[..end]).ok()?;
        for entry in survey_text.split_terminator(' ') {
            let mut pieces = entry.splitn(4, '*');
            let parent =
                pieces.next()?.parse().ok().filter(|&parent| parent < fields.paths.len())?;
            let looks = Looks::from_str_radix(pieces.next()?, 16).ok()?;
            let is_list = pieces.next()? == "1";
            let child = fields.child(parent, pieces.next()?).ok()?;
            (fields.paths[child].survey.looks, fields.paths[child].is_list) = (looks, is_list);
        }
        Some(fields)
    }

    /// Settles the type of every path, once all the records have been surveyed.
    pub fn settle(
        &mut self,
        options: &Options,
        target: &Target,
        warnings: &mut Vec<Warning>,
    ) -> Result<(), Error> {
        let neighbours = Survey::neighbours(self.paths.iter().map(|path| &path.survey));
        let mut unused_text: Vec<&String> = options.text.iter().collect();
        for index in 1..self.paths.len() {
            let up = std::iter::successors(Some(index), |&at| Some(self.paths[at].parent));
            let mut names: Vec<&str> =
                up.take_while(|&at| at != ROOT).map(|at| &*self.paths[at].name).collect();
            names.reverse();
            let name = &names.join(".");
            unused_text.retain(|text| *text != name);
            let mut setting = Setting::new(&names, name, neighbours, target, options);
            let element =
                setting.field.as_ref().and_then(|field| list_element(field.ty())).cloned();
            let is_list = element.is_some();
            setting.field = element.map(|ty| Field::new(&**name, ty)).or(setting.field);
            let path = &mut self.paths[index];
            path.rule = path.survey.rule(&setting, warnings)?;
            path.is_list |= is_list;
        }
        // Unlike a column, an element may be missing from one request and present in the next.
        warnings.extend(unused_text.iter().map(|name| {
            Warning::new("option_unused", format!("`text` names {name:?}, which no record has"))
        }));
        Ok(())
    }

    pub fn record(&self, bytes: &[u8], line: u64) -> Result<Value, Error> {
        match element::parse(bytes, line, &self.limits)? {
            node @ Node::Fields(_) => Ok(self.value(node, &self.paths[ROOT])?.into()),
            _ => Err(Error::malformed(
                "the element has no attributes or children to be a record's fields; name the record elements in `records`",
            )
            .settled_by("records")),
        }
    }

    fn value(&self, node: Node, path: &Path) -> Result<Option<Value>, Error> {
        let fields = match node {
            Node::Nil => return Ok(Some(Value::Null)),
            Node::Text(text) => return path.rule.value(text.into()),
            Node::Fields(fields) => fields,
        };
        let mut record = Record::with_capacity(fields.len());
        for (name, nodes) in fields {
            // The survey has met every name of every record that parses.
            let child = &self.paths[path.children[&*name]];
            let values = nodes.into_iter().filter_map(|node| self.value(node, child).transpose());
            let mut values = values.collect::<Result<Vec<_>, _>>().map_err(|e| e.under(&name))?;
            if let Some(value) = if child.is_list { Some(values.into()) } else { values.pop() } {
                record.push(child.name.clone(), value);
            }
        }
        Ok(Some(record.into()))
    }
}
