//! Chooses the arguments of a call, by the parameters' names and types.

use crate::tools::rls::catalogue::{Function, Parameter, Table};
use crate::tools::rls::probe::ownership::names_user;
use crate::tools::rls::probe::scene::{Cast, Stage};
use crate::tools::rls::probe::session::literal;
use crate::tools::rls::probe::statements::Values;
use crate::tools::rls::probe::user::User;
use crate::tools::rls::probe::values;
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::vocabulary::{self, ROLE_NAMES, SECRETS, TICKETS, USER_PARAMETERS};
use crate::tools::rls::wording::distinct;

const MOST_COMBINATIONS: usize = 6;
/// Passed where any text will do, so that it can be recognised in a row afterwards.
pub const WRITTEN_TEXT: &str = "written by a stranger";

pub struct Arguments<'a> {
    /// The user that the call is about.
    subject: &'a User,
    known: Vec<Known>,
    /// Values that the call should store. They go wherever their type fits.
    wanted: Vec<String>,
    /// The same by column, for a parameter that takes a JSON document of changes.
    patch: Option<String>,
    /// Ids that the call should store, such as that of the owner's group.
    wanted_ids: Vec<String>,
    /// The address of a user whom the call should tie to the subject.
    wanted_email: Option<String>,
}

/// A value from a row, which a stranger could know or guess. Secrets are never among these.
struct Known {
    table: String,
    column: String,
    is_key: bool,
    category: char,
    value: String,
}

impl<'a> Arguments<'a> {
    /// The ids of the owner and of their rows, those in the `named` tables first.
    pub fn aimed_at_owner(stage: Stage<'a>, cast: &Cast<'_>, named: &[usize]) -> Self {
        let mut rows: Vec<_> = cast.owner.rows.iter().collect();
        rows.sort_by_key(|(index, _)| !named.contains(index));
        let known = rows.into_iter().flat_map(|(index, row)| {
            known_in(
                &stage.catalogue.tables[*index],
                &row.values.iter().cloned().enumerate().collect(),
            )
        });
        Self {
            subject: stage.owner,
            known: known.collect(),
            wanted: Vec::new(),
            patch: None,
            wanted_ids: Vec::new(),
            wanted_email: None,
        }
    }

    /// The same, but with the stranger's own groups. A function may check the group and forget the row.
    pub fn from_own_group(stage: Stage<'a>, cast: &Cast<'_>, named: &[usize]) -> Self {
        let mut mixed = cast.clone();
        let own_groups = cast
            .stranger
            .rows
            .iter()
            .filter(|(index, _)| stage.catalogue.is_group(**index));
        mixed
            .owner
            .rows
            .extend(own_groups.map(|(index, row)| (*index, row.clone())));
        Self::aimed_at_owner(stage, &mixed, named)
    }

    /// For a call that would give the stranger this row of the table, and above all `wanted`.
    pub fn for_oneself(stage: Stage<'a>, table: &Table, row: &Values, wanted: &Values) -> Self {
        let patch = wanted
            .iter()
            .map(|(column, value)| (table.columns[*column].bare_name.clone(), value.clone()));
        // Ids find their parameters by name.
        let plain = wanted
            .iter()
            .filter(|(column, _)| !table.is_reference(**column));
        Self {
            subject: stage.stranger,
            known: known_in(table, row),
            wanted: plain.filter_map(|(_, value)| value.clone()).collect(),
            wanted_ids: wanted
                .iter()
                .filter(|(column, _)| table.is_reference(**column))
                .filter_map(|(_, value)| value.clone())
                .collect(),
            wanted_email: wanted
                .keys()
                .any(|column| names_user(&stage.catalogue.tables, table, *column))
                .then(|| stage.owner.email.clone()),
            patch: Some(patch.collect::<serde_json::Value>().to_string()),
        }
    }

    /// For a call about the stranger that passes this value wherever it fits.
    pub fn passing(stage: Stage<'a>, value: &str) -> Self {
        Self {
            subject: stage.stranger,
            known: Vec::new(),
            wanted: vec![value.to_owned()],
            patch: None,
            wanted_ids: Vec::new(),
            wanted_email: None,
        }
    }

    /// How many different calls are worth making.
    pub fn combinations(&self, function: &Function) -> usize {
        let counts = function
            .parameters
            .iter()
            .map(|parameter| self.candidates(function, parameter).len());
        counts.max().unwrap_or(1).clamp(1, MOST_COMBINATIONS)
    }

    /// One of those calls, and the values that it passes.
    pub fn call(&self, function: &Function, nth: usize) -> (String, Vec<String>) {
        self.call_with(function, nth, true)
    }

    /// The likeliest call that leaves out whatever is optional, which may filter the row away.
    pub fn call_without_options(&self, function: &Function) -> (String, Vec<String>) {
        self.call_with(function, 0, false)
    }

    fn call_with(
        &self,
        function: &Function,
        nth: usize,
        gives_options: bool,
    ) -> (String, Vec<String>) {
        let (mut arguments, mut passed) = (Vec::new(), Vec::new());
        for parameter in &function.parameters {
            let candidates = self.candidates(function, parameter);
            let value = candidates
                .get(nth)
                .or(candidates.first())
                .cloned()
                .flatten()
                .filter(|_| gives_options || !parameter.has_default);
            passed.extend(value.clone());
            let value = value.map(|value| {
                if parameter.is_array {
                    values::array(&value, 1)
                } else {
                    value
                }
            });
            let is_named = function
                .parameters
                .iter()
                .all(|each| !each.bare_name.is_empty());
            let label = if is_named {
                format!("{} => ", parameter.name)
            } else {
                String::new()
            };
            match value {
                Some(value) => arguments.push(format!(
                    "{label}{}::{}",
                    literal(&value),
                    parameter.type_sql
                )),
                None if parameter.has_default && is_named => {}
                None => arguments.push(format!("{label}null::{}", parameter.type_sql)),
            }
        }
        (
            format!("{}({})", function.name, arguments.join(", ")),
            passed,
        )
    }

    /// The likeliest first. None leaves the parameter to its default.
    fn candidates(&self, function: &Function, parameter: &Parameter) -> Vec<Option<String>> {
        let name = plain_name(&parameter.bare_name);
        let is_id = is_id(parameter);
        let values = if is_secret(parameter) {
            vec![uuid::Uuid::nil().to_string()]
        } else if is_id {
            self.ids(parameter.category, &name)
        } else {
            self.plain_values(function, parameter, &name)
        };
        let mut candidates: Vec<_> = distinct(values).into_iter().map(Some).collect();
        if parameter.has_default {
            // An optional id is the very thing to pass. Other options are mostly filters.
            let place = if is_id || !self.wanted.is_empty() {
                candidates.len().min(1)
            } else {
                0
            };
            candidates.insert(place, None);
        }
        candidates
    }

    fn ids(&self, category: char, name: &str) -> Vec<String> {
        let thing = name
            .trim_end_matches('s')
            .trim_end_matches("_id")
            .trim_end_matches("_uuid");
        let fits = |known: &&Known| match category {
            'N' => known.category == 'N',
            'S' => true,
            _ => known.category == 'U',
        };
        let known = || self.known.iter().filter(fits);
        let of_table =
            known().filter(|known| known.is_key && vocabulary::is_form_of(&known.table, thing));
        let of_column =
            known().filter(|known| known.column == name || known.column == format!("{thing}_id"));
        let mut ids: Vec<_> = of_table
            .chain(of_column)
            .map(|known| known.value.clone())
            .collect();
        // A parameter often has a word before its column's name, as `match_tenant_id` has.
        let of_ending = known().filter(|known| {
            known.column.ends_with("_id") && name.ends_with(&format!("_{}", known.column))
        });
        if !USER_PARAMETERS.occur_in(name) {
            ids.extend(of_ending.map(|known| known.value.clone()));
        }
        ids.extend(self.wanted_ids.clone());
        if category != 'N' {
            let place = if USER_PARAMETERS.occur_in(name) {
                0
            } else {
                ids.len()
            };
            ids.insert(place, self.subject.id.clone());
        }
        ids.extend(
            known()
                .filter(|known| known.is_key)
                .map(|known| known.value.clone()),
        );
        ids
    }

    /// A JSON object with the keys that the function reads: the subject's ids, and text where that fits.
    fn document_for(&self, function: &Function) -> Option<String> {
        let each = keys_read(function).into_iter().filter_map(|key| {
            let name = plain_name(&key);
            let value = if is_id_name(&name) {
                self.ids('U', &name).into_iter().next()?
            } else if function.body.contains(&format!("'{key}')::")) || SECRETS.occur_in(&name) {
                return None;
            } else {
                WRITTEN_TEXT.to_owned()
            };
            Some((key, serde_json::Value::from(value)))
        });
        let document: serde_json::Map<_, _> = each.collect();
        (!document.is_empty()).then(|| serde_json::Value::from(document).to_string())
    }

    fn plain_values(&self, function: &Function, parameter: &Parameter, name: &str) -> Vec<String> {
        let list = |values: &[&str]| {
            values
                .iter()
                .map(|value| (*value).to_owned())
                .collect::<Vec<_>>()
        };
        let has = |parts: &[&str]| parts.iter().any(|part| name.contains(part));
        let namesakes = self
            .known
            .iter()
            .filter(|known| known.column == name && known.category == parameter.category);
        let namesakes = namesakes.map(|known| known.value.clone());
        let wanted = self.wanted.iter().cloned();
        match (parameter.category, parameter.type_name.as_str()) {
            ('E', _) => wanted
                .chain(namesakes)
                .chain(parameter.labels.clone())
                .filter(|value| parameter.labels.contains(value))
                .collect(),
            ('B', _) => list(&["true", "false"]),
            ('N', _) if has(&["offset", "skip", "threshold", "min_"]) => list(&["0"]),
            ('N', _) if has(&["limit", "size", "count", "max_", "days", "radius"]) => {
                list(&["100"])
            }
            ('N', _) => wanted
                .filter(|value| value.parse::<f64>().is_ok())
                .chain(list(&["3", "1"]))
                .collect(),
            ('D', _) if has(&["end", "until", "before", "_to"]) || name == "to" => {
                list(&["tomorrow"])
            }
            ('D', _) if has(&["start", "from", "since", "after"]) => list(&["yesterday"]),
            ('D', _) => list(&["now"]),
            ('T', _) => list(&["1 day"]),
            ('S', _) if has(&["email"]) => {
                let in_rows = self
                    .known
                    .iter()
                    .filter(|known| known.column.contains("email"));
                self.wanted_email
                    .clone()
                    .into_iter()
                    .chain([self.subject.email.clone()])
                    .chain(
                        in_rows
                            .map(|known| known.value.clone())
                            .filter(|value| value.contains('@')),
                    )
                    .collect()
            }
            ('S', _)
                if has(&["sql", "query", "statement"])
                    && function.body.to_lowercase().contains("execute") =>
            {
                let id = literal(&self.subject.id);
                let change = format!(
                    include_str!("../../../../../sql/auth/probe_metadata.sql"),
                    metadata = "'{\"a\":1}'",
                    id = id
                );
                vec![change, "select email from auth.users".into()]
            }
            ('S', _) if self.wanted.is_empty() && is_search(function) => {
                // A search by whole words needs one that is there.
                let words = self
                    .known
                    .iter()
                    .filter(|known| known.category == 'S' && known.value.starts_with("probe"));
                namesakes
                    .chain(list(&["probe", ""]))
                    .chain(words.map(|known| known.value.clone()))
                    .collect()
            }
            ('S', _) => {
                // A role or a status is usually checked against a list in the function.
                let listed = if ROLE_NAMES.occur_in(name) {
                    function.role_constants.clone()
                } else {
                    Vec::new()
                };
                wanted
                    .chain(namesakes)
                    .chain(list(&[WRITTEN_TEXT]))
                    .chain(listed.into_iter().filter(|text| !text.contains(' ')))
                    .collect()
            }
            (_, "json" | "jsonb") => self
                .patch
                .clone()
                .into_iter()
                .chain(self.document_for(function))
                .chain(list(&["{}", "[]"]))
                .collect(),
            (_, "vector" | "halfvec") => self
                .known
                .iter()
                .filter(|known| known.value.starts_with("[1"))
                .map(|known| known.value.clone())
                .collect(),
            _ => namesakes.collect(),
        }
    }
}

fn is_search(function: &Function) -> bool {
    !function.writes
        && (["like", "ilike", "similarity"]
            .iter()
            .any(|word| function.words.contains(*word))
            || function.body.contains("@@"))
}

pub fn takes_secret(function: &Function) -> bool {
    function.parameters.iter().any(is_secret)
}

pub fn takes_id(function: &Function) -> bool {
    let takes_document = function
        .parameters
        .iter()
        .any(|parameter| parameter.type_name.starts_with("json"));
    let is_in_document = takes_document
        && keys_read(function)
            .iter()
            .any(|key| is_id_name(&plain_name(key)));
    (function.parameters.iter().any(is_id) || is_in_document) && !takes_secret(function)
}

fn is_id(parameter: &Parameter) -> bool {
    parameter.type_name == "uuid" || is_id_name(&plain_name(&parameter.bare_name))
}

fn is_id_name(name: &str) -> bool {
    name == "id" || name.ends_with("_id") || name.ends_with("_ids")
}

/// The keys that its body reads from any JSON document.
fn keys_read(function: &Function) -> Vec<String> {
    let after_arrows = function.body.split("->>").skip(1);
    let keys =
        after_arrows.filter_map(|rest| rest.trim_start().strip_prefix('\'')?.split('\'').next());
    distinct(keys.map(str::to_owned))
}

fn is_secret(parameter: &Parameter) -> bool {
    let name = plain_name(&parameter.bare_name);
    SECRETS.occur_in(&name) || TICKETS.end(&name) || name.ends_with("code")
}

fn known_in(table: &Table, row: &Values) -> Vec<Known> {
    let each = row.iter().filter_map(|(index, value)| {
        let column = &table.columns[*index];
        let is_guarded = matches!(
            Sensitivity::of(column),
            Sensitivity::Secret | Sensitivity::Ticket
        );
        let known = Known {
            table: table.bare_name.clone(),
            column: vocabulary::snake_case(&column.bare_name),
            is_key: table.key == [*index],
            category: column.category,
            value: value.clone()?,
        };
        (!is_guarded && !column.is_array).then_some(known)
    });
    each.collect()
}

/// A parameter's name without what sets it apart from a column's: `p_team_id` gives `team_id`.
fn plain_name(name: &str) -> String {
    let snake = vocabulary::snake_case(name);
    let mut name = snake.trim_matches('_');
    for prefix in [
        "p_", "in_", "input_", "arg_", "v_", "target_", "new_", "check_", "filter_",
    ] {
        name = name.strip_prefix(prefix).unwrap_or(name);
    }
    for suffix in ["_param", "_input", "_arg", "_in"] {
        name = name.strip_suffix(suffix).unwrap_or(name);
    }
    name.to_owned()
}
