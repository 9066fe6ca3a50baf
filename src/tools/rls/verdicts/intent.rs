//! Tells an access that looks deliberate from a leak. When in doubt, it is a leak.

use super::sentences::{is_unconditional, open_alternatives, policy_of};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Catalogue, Column, Policy, Table};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::matrix::{Crossing, Leak, TableReport};
use crate::tools::rls::probe::ownership::names_user;
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::sql_text::{alternatives, identifies_caller, terms, words};
use crate::tools::rls::vocabulary::{
    AUTHORSHIP, BUSINESSES, FOR_ALL, FOR_SOME, FORMS, LISTING, MONEY, OWNERS, PRIVATE_THINGS,
    PROFILES, PUBLIC_THINGS, PUBLISHING, TENANTS, Words,
};
use crate::tools::rls::wording::distinct;

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Leak,
    /// What it looks like, such as "published rows".
    Deliberate(&'static str),
    /// Rows with no owner, but with personal data.
    PersonalData,
    /// A write that can name someone else, but reaches nothing that is private to them.
    Loose,
    /// Reference data that anyone may read.
    Expected,
}

/// One access, and what is known around it.
pub struct Access<'a> {
    observed: &'a Observed,
    catalogue: &'a Catalogue,
    table: &'a Table,
    report: &'a TableReport,
    leak: &'a Leak,
    policy: &'a Policy,
}

pub fn of(observed: &Observed, report: &TableReport, leak: &Leak) -> Intent {
    let catalogue = &observed.catalogue;
    let table = &catalogue.tables[report.index];
    let Some(policy) = policy_of(table, leak) else {
        return Intent::Leak;
    };
    let access = Access {
        observed,
        catalogue,
        table,
        report,
        leak,
        policy,
    };
    match (leak.action, leak.crossing) {
        (Action::Select, _) if table.owned => access.reading_owned_rows(),
        (Action::Select, _) => access.reading_ownerless_rows(),
        (_, Crossing::Name) => Intent::Loose,
        (_, Crossing::Parent) => access.intruding(),
        (Action::Insert | Action::Impersonate, _) => access.inserting(),
        (Action::Join, _) => access.joining(),
        (Action::Reassign, _) if leak.actor == Actor::Owner && !access.is_in_a_group() => {
            Intent::Loose
        }
        _ => Intent::Leak,
    }
}

/// The columns at least this sensitive that the actor may select.
pub fn readable(table: &Table, actor: Actor, least: Sensitivity) -> Vec<&str> {
    let columns = table
        .columns
        .iter()
        .filter(|column| column.grants(actor.role(), "select") && Sensitivity::of(column) >= least);
    columns.map(|column| column.name.as_str()).collect()
}

/// Whether the policy's name says that it is for some callers, and its condition never asks who.
pub fn belies_its_name(catalogue: &Catalogue, policy: &Policy, action: Action) -> bool {
    let is_blind = alternatives(policy.condition(action))
        .iter()
        .all(|part| !identifies_caller(&catalogue.expand(part)));
    is_blind && FOR_SOME.occur_in(&policy.bare_name) && !FOR_ALL.start(&policy.bare_name)
}

impl Access<'_> {
    fn reading_owned_rows(&self) -> Intent {
        let (name, policy) = (&self.table.bare_name, &self.policy.bare_name);
        let is_listing = PUBLIC_THINGS.end(name) && !PROFILES.end(name);
        let is_sensitive = self.shows(Sensitivity::Ticket) && !is_listing;
        let is_private = PRIVATE_THINGS.end(name) && !self.is_in_the_open();
        // "Authenticated users can read" on a tenant's rows is more often a slip than a decision.
        let is_named_public = FOR_ALL.start(policy) || PUBLISHING.occur_in(policy);
        let may_be_for_all = is_named_public || !self.is_in_a_group();
        let is_only_for_its_owner =
            FOR_SOME.occur_in(policy) && !is_named_public && !LISTING.occur_in(policy);
        if self.shows(Sensitivity::Secret) {
            Intent::Leak
        } else if self.is_for_rows_in_state(&[PUBLISHING]) {
            Intent::Deliberate("published rows")
        } else if is_private {
            Intent::Leak
        } else if is_sensitive && self.is_directory() {
            Intent::PersonalData
        } else if is_sensitive {
            Intent::Leak
        } else if self.is_for_rows_in_state(&[PUBLISHING, LISTING])
            && may_be_for_all
            && !is_only_for_its_owner
        {
            Intent::Deliberate("published rows")
        } else if self.depends_on_the_caller() || self.belies_its_name() {
            Intent::Leak
        } else if self.is_catalogue() {
            Intent::Deliberate("a public catalogue")
        } else if self.is_in_the_open()
            || (may_be_for_all && (FOR_ALL.occur_in(policy) || PUBLIC_THINGS.occur_in(name)))
        {
            Intent::Deliberate("content that is meant for all")
        } else {
            Intent::Leak
        }
    }

    fn reading_ownerless_rows(&self) -> Intent {
        let name = &self.table.bare_name;
        let is_published = self.is_for_rows_in_state(&[PUBLISHING, LISTING]);
        if self.shows(Sensitivity::Secret)
            || (self.belies_its_name() && self.shows(Sensitivity::Ticket))
        {
            Intent::Leak
        } else if self.shows(Sensitivity::Personal)
            || (PRIVATE_THINGS.end(name) && !is_published && !self.belies_its_name())
        {
            Intent::PersonalData
        } else if self.belies_its_name() && !is_published && !PUBLIC_THINGS.end(name) {
            Intent::Leak
        } else {
            Intent::Expected
        }
    }

    fn inserting(&self) -> Intent {
        let (tables, table) = (&self.catalogue.tables, self.table);
        let required = || (0..table.columns.len()).filter(|column| table.columns[*column].required);
        let must_name_a_user = required().any(|column| names_user(tables, table, column));
        let has_owned_parent = required().any(|column| {
            table
                .parent_of(column)
                .is_some_and(|parent| tables[parent].owned)
        });
        let is_form = FORMS.end(&table.bare_name);
        let is_for_visitors = FOR_ALL.occur_in(&self.policy.bare_name)
            || self.leak.actor == Actor::Anonymous
            || is_form;
        let is_write_only = !self.report.allows(self.leak.actor, Action::Select);
        // A form may be addressed to a user, if its policy says that it is for all.
        let is_addressed = is_write_only && FOR_ALL.start(&self.policy.bare_name);
        let is_forgery = must_name_a_user && !is_addressed;
        let is_intrusion = has_owned_parent
            && !is_form
            && (self.is_in_a_group() || !FOR_ALL.occur_in(&self.policy.bare_name));
        let is_relied_on = MONEY.occur_in(&table.bare_name) || self.is_trusted();
        if is_forgery
            || is_intrusion
            || is_relied_on
            || self.belies_its_name()
            || self.policy.is_for_all_commands()
        {
            Intent::Leak
        } else if is_write_only {
            Intent::Deliberate("a write-only form")
        } else if is_form
            || (is_for_visitors && !self.report.allows(self.leak.actor, Action::Update))
            || self.catalogue.is_group(self.report.index)
        {
            Intent::Deliberate("a table that anyone may add to")
        } else {
            Intent::Leak
        }
    }

    fn joining(&self) -> Intent {
        let mut groups = self
            .table
            .group_columns()
            .into_iter()
            .filter_map(|column| self.table.parent_of(column));
        // Where only some groups can be seen, joining must be limited to those.
        let condition = words(&self.catalogue.expand(self.policy.condition(Action::Join)));
        let is_open = |index: usize| {
            let group = &self.catalogue.tables[index];
            let all_are_seen = group
                .policies_for("authenticated", Action::Select)
                .iter()
                .any(|policy| is_unconditional(policy.condition(Action::Select)));
            self.is_readable(index)
                && !TENANTS.end(&group.bare_name)
                && (all_are_seen || group.is_named_in(&condition))
        };
        if groups.all(is_open) {
            Intent::Deliberate("a group that anyone may join")
        } else {
            Intent::Leak
        }
    }

    /// The parent was hidden in the state that was tried, but may be one that its owner publishes.
    fn intruding(&self) -> Intent {
        let is_private =
            |parent: usize| self.catalogue.tables[parent].owned && !self.is_readable(parent);
        let is_request = FORMS.end(&self.table.bare_name) && !self.is_in_a_group();
        if self.parents().any(is_private) && !is_request {
            Intent::Leak
        } else {
            Intent::Loose
        }
    }

    fn shows(&self, least: Sensitivity) -> bool {
        !readable(self.table, self.leak.actor, least).is_empty()
    }

    /// Whether its addresses and phone numbers are likely those of a place or a business.
    fn is_directory(&self) -> bool {
        let is_of_businesses =
            BUSINESSES.end(&self.table.bare_name) && FOR_ALL.occur_in(&self.policy.bare_name);
        let has_ticket = self
            .table
            .columns
            .iter()
            .any(|column| Sensitivity::of(column) == Sensitivity::Ticket);
        (is_of_businesses || self.is_catalogue())
            && !has_ticket
            && !self.belies_its_name()
            && !self.depends_on_the_caller()
    }

    fn belies_its_name(&self) -> bool {
        belies_its_name(self.catalogue, self.policy, self.leak.action)
    }

    /// Whether every way through the policy asks who the caller is. Then it was meant to keep
    /// strangers out.
    fn depends_on_the_caller(&self) -> bool {
        open_alternatives(self.catalogue, self.policy, Action::Select)
            .iter()
            .all(|part| identifies_caller(&self.catalogue.expand(part)))
    }

    /// Whether every way through the policy asks for one of these states, such as `is_public`.
    fn is_for_rows_in_state(&self, states: &[Words]) -> bool {
        let is_state = |text: &str| states.iter().any(|words| words.occur_in(text));
        let asks_for_state = |part: &&str| {
            let terms = terms(&self.catalogue.expand(part));
            // `public.posts` names a schema, and `posts.is_public` a column.
            terms.iter().any(|term| {
                is_state(term.rsplit('.').next().unwrap_or_default()) && !term.ends_with("token")
            })
        };
        let parts = open_alternatives(self.catalogue, self.policy, Action::Select);
        if self.depends_on_the_caller() {
            // The state may be beside the caller in a subquery. It is the cause only if it is needed.
            return self.leak.state.as_deref().is_none_or(is_state)
                && parts.iter().any(asks_for_state);
        }
        parts.iter().all(asks_for_state)
    }

    /// Whether users cannot write the rows, and are named in them only as their authors.
    fn is_catalogue(&self) -> bool {
        let is_written = [Action::Insert, Action::Update]
            .into_iter()
            .any(|action| self.report.allows(Actor::Owner, action));
        let is_no_owner = |column: &Column| {
            AUTHORSHIP.occur_in(&column.bare_name)
                || !(column.required || OWNERS.occur_in(&column.bare_name))
        };
        let mut owners = (0..self.table.columns.len())
            .filter(|column| names_user(&self.catalogue.tables, self.table, *column));
        !is_written
            && !self.is_in_a_group()
            && !PRIVATE_THINGS.end(&self.table.bare_name)
            && owners.all(|column| is_no_owner(&self.table.columns[column]))
            && self
                .parents()
                .all(|parent| !self.catalogue.tables[parent].owned || self.is_readable(parent))
    }

    /// Whether the rows hang under public things that anyone can read, as a forum's messages do.
    fn is_in_the_open(&self) -> bool {
        let is_open = |index: usize| {
            let parent = &self.catalogue.tables[index];
            let is_named_for_all = parent
                .policies_for("authenticated", Action::Select)
                .iter()
                .any(|policy| FOR_ALL.occur_in(&policy.bare_name));
            self.is_readable(index)
                && (PUBLIC_THINGS.end(&parent.bare_name)
                    || (is_named_for_all && !PRIVATE_THINGS.end(&parent.bare_name)))
        };
        let mut parents = self
            .parents()
            .filter(|parent| self.catalogue.tables[*parent].owned)
            .peekable();
        let is_about_a_deal =
            PRIVATE_THINGS.end(&self.table.bare_name) && !self.table.bare_name.contains("message");
        parents.peek().is_some() && parents.all(is_open) && !is_about_a_deal
    }

    /// Whether the rows belong to a team or tenant, directly or through a parent.
    fn is_in_a_group(&self) -> bool {
        let is_tenant = |index: usize| self.catalogue.is_group(index) && !self.is_readable(index);
        let mut ancestors: Vec<_> = self.parents().collect();
        for _generation in 0..3 {
            let tables = &self.catalogue.tables;
            let above = ancestors
                .iter()
                .map(|index| &tables[*index])
                .filter(|table| !PROFILES.end(&table.bare_name));
            let above: Vec<_> = above
                .flat_map(|table| table.foreign_keys.iter().filter_map(|key| key.parent))
                .collect();
            ancestors = distinct([ancestors, above].concat());
        }
        self.table.has_tenant_column() || ancestors.into_iter().any(is_tenant)
    }

    /// Whether a policy of another table looks into this one.
    fn is_trusted(&self) -> bool {
        let is_child = |other: &Table| {
            other
                .foreign_keys
                .iter()
                .any(|key| key.parent == Some(self.report.index))
        };
        let mut others = self
            .catalogue
            .tables
            .iter()
            .filter(|other| other.name != self.table.name && !is_child(other));
        others.any(|other| {
            self.table
                .is_named_in(&words(&self.catalogue.expand(&other.policy_sql)))
        })
    }

    /// The tables that it refers to, other than for a user.
    fn parents(&self) -> impl Iterator<Item = usize> {
        let columns = (0..self.table.columns.len())
            .filter(|column| !names_user(&self.catalogue.tables, self.table, *column));
        columns
            .filter_map(|column| self.table.parent_of(column))
            .filter(|parent| *parent != self.report.index)
    }

    fn is_readable(&self, index: usize) -> bool {
        self.observed
            .tables
            .iter()
            .any(|report| report.index == index && report.allows(Actor::Stranger, Action::Select))
    }
}
