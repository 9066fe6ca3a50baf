//! Puts accesses into words: for a person, for the baseline, and for `rls.toml`.

use crate::shared::crypto;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Catalogue, Policy, Table};
use crate::tools::rls::probe::matrix::{Crossing, Leak};
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::sql_text::{alternatives, identifies_caller, terms};
use crate::tools::rls::wording::{distinct, listed};

pub fn policy_of<'a>(table: &'a Table, leak: &Leak) -> Option<&'a Policy> {
    table
        .policies
        .iter()
        .find(|policy| Some(&policy.name) == leak.policy.as_ref())
}

/// An edit to the policy or its functions makes it a new fact, since the edit may have opened more. So
/// does a new sensitive column.
pub fn fact(catalogue: &Catalogue, table: &Table, leak: &Leak) -> String {
    let sensitive = table.columns.iter().filter(|column| {
        leak.action == Action::Select && Sensitivity::of(column) > Sensitivity::Content
    });
    let sensitive: Vec<_> = sensitive.map(|column| &column.name).collect();
    let policy = policy_of(table, leak).map(|policy| catalogue.expand(&policy.summary()));
    let digest = crypto::hex(&crypto::sha256(format!("{policy:?} {sensitive:?}"))[..4]);
    format!(
        "{}: {} {} {}",
        table.name,
        leak.actor.name(),
        leak.action.name(),
        digest
    )
}

/// A sentence for each policy, such as `The policy "look" lets anyone read someone else's row.`
/// `thing` is what the table holds: a row, or a file.
pub fn describe(table: &Table, leaks: &[&Leak], thing: &str) -> String {
    let policies = distinct(
        leaks
            .iter()
            .map(|leak| policy_of(table, leak).map(|policy| &policy.bare_name)),
    );
    let each = policies.into_iter().map(|name| {
        let own: Vec<_> = leaks
            .iter()
            .copied()
            .filter(|leak| policy_of(table, leak).map(|policy| &policy.bare_name) == name)
            .collect();
        let subject = name.map_or("Having no Row Level Security".into(), |name| {
            format!("The policy \"{name}\"")
        });
        let when = own.iter().map(|leak| leak.state.as_ref()).min().flatten();
        format!(
            "{subject} lets {} {}{}.",
            whom(&own),
            deeds(table, &own, thing),
            when.map(|state| format!(" when {state}"))
                .unwrap_or_default()
        )
    });
    each.collect::<Vec<_>>().join(" ")
}

pub fn whom(leaks: &[&Leak]) -> &'static str {
    let has = |actor| leaks.iter().any(|leak| leak.actor == actor);
    match (has(Actor::Anonymous), has(Actor::Stranger)) {
        (true, true) => "anyone",
        (true, false) => "an anonymous caller",
        (false, true) => "any signed-in user",
        (false, false) => "an owner",
    }
}

fn deeds(table: &Table, leaks: &[&Leak], thing: &str) -> String {
    let has = |action| leaks.iter().any(|leak| leak.action == action);
    let on_row = [Action::Select, Action::Update, Action::Delete]
        .into_iter()
        .filter(|action| has(*action));
    let verbs = listed(on_row.map(Action::phrase));
    let whose = if table.owned { "someone else's" } else { "any" };
    let mut deeds: Vec<_> = (!verbs.is_empty())
        .then(|| format!("{verbs} {whose} {thing}"))
        .into_iter()
        .collect();
    deeds.extend(leaks.iter().filter_map(|leak| {
        Some(match (leak.action, leak.crossing) {
            (Action::Insert, _) if thing == "file" => "upload into someone else's place".into(),
            (Action::Insert, _) => format!("add a {thing}"),
            (Action::Impersonate, Crossing::Name) => "add a row that names another user".into(),
            (Action::Impersonate, _) => "add a row as someone else's".into(),
            (Action::Join, Crossing::Parent) => {
                "add a row under someone else's private parent".into()
            }
            (Action::Join, _) => "join someone else's group".into(),
            (Action::Reassign, Crossing::Sender) => "change who a message to them is from".into(),
            (Action::Reassign, _) if has(Action::Update) => return None,
            (Action::Reassign, _) if leak.actor != Actor::Owner => "take someone else's row".into(),
            (Action::Reassign, Crossing::Parent) => {
                "move their row under someone else's private parent".into()
            }
            (Action::Reassign, _) => "make their row someone else's".into(),
            _ => return None,
        })
    }));
    distinct(deeds).join(", and ")
}

/// Whether the condition holds for every row, at least for any signed-in user.
pub fn is_unconditional(condition: &str) -> bool {
    let plain = terms(condition).join(" ");
    let forms = [
        "true",
        "auth.uid is not null",
        "auth.role = 'authenticated'",
        "auth.jwt ->> 'role' = 'authenticated'",
    ];
    forms.contains(&plain.as_str())
}

/// SQL that makes the policy ask for one more thing.
pub fn narrowed(policy: &Policy, table: &str, requirement: &str) -> String {
    let clauses =
        [("using", &policy.using), ("with check", &policy.check)].map(|(keyword, old)| match old {
            Some(old) if is_unconditional(old) => format!(" {keyword} ({requirement})"),
            Some(old) => format!(" {keyword} ({requirement} and {old})"),
            None => String::new(),
        });
    format!(
        "alter policy {} on {table}{};",
        policy.name,
        clauses.concat()
    )
}

/// The sides of the policy's outermost ORs that can let in someone with no tie to the row.
pub fn open_alternatives<'a>(
    catalogue: &Catalogue,
    policy: &'a Policy,
    action: Action,
) -> Vec<&'a str> {
    let all = alternatives(policy.condition(action));
    let open: Vec<_> = all
        .iter()
        .copied()
        .filter(|part| !identifies_caller(&catalogue.expand(part)))
        .collect();
    if open.is_empty() { all } else { open }
}

/// Entries for `rls.toml` that declare these accesses, one for each policy and action.
pub fn share_entries(
    catalogue: &Catalogue,
    table: &Table,
    leaks: &[&Leak],
    reason: &str,
) -> String {
    let kinds = distinct(leaks.iter().map(|leak| (&leak.policy, leak.action)));
    let each = kinds.into_iter().filter_map(|(policy, action)| {
        let own: Vec<_> = leaks
            .iter()
            .filter(|leak| (&leak.policy, leak.action) == (policy, action))
            .collect();
        let policy = policy_of(table, own.first()?)?;
        let parts = open_alternatives(catalogue, policy, action);
        let is_for_some_rows = (action == Action::Select || !table.exposed)
            && !parts.iter().any(|part| is_unconditional(part));
        let condition = parts
            .join(" OR ")
            .lines()
            .map(str::trim)
            .collect::<Vec<_>>()
            .join(" ");
        let actors = distinct(own.iter().map(|leak| leak.actor));
        let entry = share_entry(
            &table.name,
            &actors,
            &[action],
            Some(condition.as_str()).filter(|_| is_for_some_rows),
        );
        Some(format!("{entry}\nreason = {}\n", toml::Value::from(reason)))
    });
    distinct(each).join("\n")
}

/// All of an entry but its reason.
pub fn share_entry(
    table: &str,
    actors: &[Actor],
    actions: &[Action],
    condition: Option<&str>,
) -> String {
    format!(
        "[[share]]\ntable = {}\nwith = {:?}\nallow = {:?}{}",
        toml::Value::from(table),
        actors.iter().map(|actor| actor.name()).collect::<Vec<_>>(),
        actions
            .iter()
            .map(|action| action.name())
            .collect::<Vec<_>>(),
        condition
            .map(|condition| format!("\nwhere = {}", toml::Value::from(condition)))
            .unwrap_or_default(),
    )
}
