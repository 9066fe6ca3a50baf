//! The roles that a user can have within their own group or tenant.

use anyhow::Result;
use serde_json::json;

use super::claims::{self, Path};
use super::ownership::user_column;
use super::scene::{Scene, Stage};
use super::statements::{self, Values};
use super::user::User;
use super::{values, variants};
use crate::tools::rls::catalogue::{Catalogue, Table, UserAttribute};
use crate::tools::rls::sql_text::{
    alternatives, mentions, number_constants, role_constants, string_constants, words,
};
use crate::tools::rls::vocabulary::{self, PLATFORM_ROLES, ROLE_NAMES};
use crate::tools::rls::wording::distinct;

const MOST_VALUES: usize = 8;
const MOST_STANDINGS: usize = 12;

pub enum Standing {
    /// A value in the user's row of a table of members.
    Member {
        table: usize,
        column: usize,
        value: String,
    },
    Claim {
        path: Path,
        value: String,
    },
}

/// The standings that the table's policies may tell apart. Roles of those who run the whole app
/// are left out, since they are meant to see every tenant.
pub async fn worth_trying(scene: Scene<'_>, deciding_sql: &str) -> Result<Vec<Standing>> {
    let catalogue = scene.stage.catalogue;
    let named = words(deciding_sql);
    let mut found = Vec::new();
    for (index, row) in &scene.cast.owner.rows {
        let table = &catalogue.tables[*index];
        if table.memberships.is_empty() || !table.is_named_in(&named) {
            continue;
        }
        for (column, values) in deciding_values(scene.stage, table, deciding_sql).await? {
            for value in values
                .into_iter()
                .filter(|value| row.values[column].as_ref() != Some(value))
            {
                if is_within_a_group(catalogue, table, &value) {
                    found.push(Standing::Member {
                        table: *index,
                        column,
                        value,
                    });
                }
            }
        }
    }
    if !scene.stage.tokens.tenant_claims.is_empty() {
        for path in claims::custom_claims(deciding_sql) {
            let mut roles = role_constants(deciding_sql);
            roles.retain(|role| {
                !path.contains(role)
                    && !PLATFORM_ROLES.occur_in(role)
                    && is_bound_to_tenant(catalogue, role)
            });
            if path.last().is_some_and(|key| ROLE_NAMES.occur_in(key)) {
                found.extend(roles.into_iter().map(|value| Standing::Claim {
                    path: path.clone(),
                    value,
                }));
            }
        }
    }
    // A policy's first leak is the one that is kept, and it should be the surest.
    found.sort_by_key(|standing| standing.is_unknown_role(catalogue));
    found.truncate(MOST_STANDINGS);
    Ok(found)
}

/// Whether this role, in this table, is meant to count only within the user's own group.
pub fn is_within_a_group(catalogue: &Catalogue, table: &Table, role: &str) -> bool {
    !table.memberships.is_empty()
        && !PLATFORM_ROLES.occur_in(role)
        && (is_plain_membership(catalogue, table) || is_bound_to_tenant(catalogue, role))
}

/// A role beside an optional group, or in a user's profile, may be one of the whole app.
fn is_plain_membership(catalogue: &Catalogue, table: &Table) -> bool {
    let mut groups = table.group_columns().into_iter();
    groups.all(|column| table.columns[column].required)
        && !user_column(&catalogue.tables, table).is_some_and(|column| table.is_unique(column))
}

/// Whether some policy asks for this role and for the row's tenant together.
fn is_bound_to_tenant(catalogue: &Catalogue, role: &str) -> bool {
    catalogue.tables.iter().any(|table| {
        let is_tenant = |column: &usize| {
            table
                .parent_of(*column)
                .is_some_and(|parent| catalogue.is_group(parent))
                || table.columns[*column].user_attribute == Some(UserAttribute::Tenant)
        };
        let tenant_columns: Vec<_> = (0..table.columns.len()).filter(is_tenant).collect();
        let conditions = table
            .policies
            .iter()
            .flat_map(|policy| policy.using.iter().chain(&policy.check));
        conditions
            .flat_map(|condition| alternatives(condition))
            .any(|part| {
                !part.contains(" OR ")
                    && tenant_columns
                        .iter()
                        .any(|column| mentions(&words(part), &table.columns[*column].bare_name))
                    && string_constants(&catalogue.expand(part))
                        .iter()
                        .any(|constant| constant == role)
            })
    })
}

/// The columns of a user's row that the SQL reads, each with the values that may change its answer.
pub async fn deciding_values(
    stage: Stage<'_>,
    table: &Table,
    sql: &str,
) -> Result<Vec<(usize, Vec<String>)>> {
    let (named, tables) = (words(sql), &stage.catalogue.tables);
    let mut found = Vec::new();
    for (index, column) in table.columns.iter().enumerate() {
        if column.generated
            || column.user_attribute.is_some()
            || !mentions(&named, &column.bare_name)
        {
            continue;
        }
        let mut values = match table.parent_of(index) {
            Some(parent) if !tables[parent].owned => lookup_keys(stage, table, index).await?,
            Some(_) => continue,
            None if table.key == [index] || column.type_name == "uuid" => continue,
            None => compared_values(table, index, sql),
        };
        // The grandest first, as they open the most.
        values.sort_by_cached_key(|value| std::cmp::Reverse(vocabulary::rank(value)));
        values.truncate(MOST_VALUES);
        found.push((index, values));
    }
    Ok(found)
}

fn compared_values(table: &Table, index: usize, sql: &str) -> Vec<String> {
    let column = &table.columns[index];
    let mut states: Vec<_> = variants::states(column, sql, values::candidates(table, index, 0))
        .into_iter()
        .flatten()
        .collect();
    if column.category == 'N' && !column.is_array {
        // The comparison may stand outside the subquery that reads the column.
        let highest = number_constants(sql).into_iter().max();
        states.extend(highest.map(|number| number.saturating_add(1).to_string()));
    }
    if column.category == 'S' {
        // A role is often passed to a function, far from the column that it is compared with.
        let passed = role_constants(sql)
            .into_iter()
            .filter(|_| ROLE_NAMES.occur_in(&column.bare_name));
        let checks = table
            .constraints
            .iter()
            .filter(|check| check.columns == [index]);
        let allowed = checks
            .filter_map(|check| check.sql.as_deref())
            .flat_map(role_constants);
        let all = passed.chain(allowed);
        states.extend(all.map(|role| {
            if column.is_array {
                values::array(&role, 1)
            } else {
                role
            }
        }));
    }
    states.retain(|state| !state.contains("probe0"));
    distinct(states)
}

/// The keys in a table such as `roles`, which the column refers to.
async fn lookup_keys(stage: Stage<'_>, table: &Table, column: usize) -> Result<Vec<String>> {
    let key = table
        .foreign_keys
        .iter()
        .find(|key| key.columns == [column]);
    let Some((parent, parent_column)) =
        key.and_then(|key| key.parent.zip(key.parent_columns.first()))
    else {
        return Ok(Vec::new());
    };
    let parent = &stage.catalogue.tables[parent];
    let name = &parent.columns[*parent_column].name;
    let sql = format!(
        "select json_agg(key) from (select {name}::text as key from {} t where t::text !~* 'probe[0-9]|super|platform|system' limit {MOST_VALUES}) keys",
        parent.name
    );
    let keys = stage.session.value(&sql).await?;
    Ok(keys
        .and_then(|keys| serde_json::from_str(&keys).ok())
        .unwrap_or_default())
}

impl Standing {
    /// Gives it to the owner and to the stranger, each in their own group. Returns the two users,
    /// or None if a table refuses.
    pub async fn give(&self, scene: Scene<'_>) -> Result<Option<[User; 2]>> {
        let Scene { stage, cast, .. } = scene;
        let users = [stage.owner, stage.stranger];
        match self {
            Self::Claim { path, value } => {
                Ok(Some(users.map(|user| {
                    user.with_claim(stage.tokens, path, json!(value))
                })))
            }
            Self::Member {
                table,
                column,
                value,
            } => {
                let change = Values::from([(*column, Some(value.clone()))]);
                for user_rows in [&cast.owner, &cast.stranger] {
                    let Some(row) = user_rows.rows.get(table) else {
                        return Ok(None);
                    };
                    let table = &stage.catalogue.tables[*table];
                    if statements::change(stage.session, table, row, &change, user_rows.user)
                        .await?
                        .is_none()
                    {
                        return Ok(None);
                    }
                }
                Ok(Some(users.map(User::clone)))
            }
        }
    }

    /// Whether it may be a role of the app's own staff, for all that its name and its table say.
    pub fn is_unknown_role(&self, catalogue: &Catalogue) -> bool {
        let Self::Member {
            table,
            column,
            value,
        } = self
        else {
            return false;
        };
        let table = &catalogue.tables[*table];
        let column = &table.columns[*column];
        matches!(column.category, 'S' | 'E')
            && !column.bare_name.contains("status")
            && vocabulary::rank(value).is_none()
            && !is_plain_membership(catalogue, table)
    }

    /// In words, such as "their own members.role is admin".
    pub fn describe(&self, catalogue: &Catalogue) -> String {
        match self {
            Self::Claim { path, value } => format!("their claim {} is {value}", path.join(".")),
            Self::Member {
                table,
                column,
                value,
            } => {
                let table = &catalogue.tables[*table];
                format!(
                    "their own {}.{} is {value}",
                    table.bare_name, table.columns[*column].name
                )
            }
        }
    }
}
