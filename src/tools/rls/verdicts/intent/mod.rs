//! Tells an access that looks deliberate from a leak.

mod reading;
mod writing;

use super::sentences::policy_of;
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Catalogue, Policy, Table};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::matrix::{Crossing, Leak, TableReport};
use crate::tools::rls::probe::ownership::names_user;
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::sql_text::{alternatives, identifies_caller};
use crate::tools::rls::vocabulary::{FOR_ALL, FOR_SOME, PROFILES};
use crate::tools::rls::wording::distinct;

#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    Leak,
    /// What it looks like, such as "published rows".
    Deliberate(&'static str),
    /// Why it may be meant, though nothing says that it is.
    Unclear(&'static str),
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
        _ if leak.is_by_unknown_role && access.state_opens_other_tables() => {
            Intent::Unclear("That role may be meant to count in every tenant")
        }
        (Action::Select, _) if table.owned => access.reading_owned_rows(),
        (Action::Select, _) => access.reading_ownerless_rows(),
        (_, Crossing::Name) => Intent::Loose,
        (_, Crossing::Sender) => Intent::Leak,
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
    /// One table would be a slip. Several suggest a design.
    fn state_opens_other_tables(&self) -> bool {
        let others = self
            .observed
            .tables
            .iter()
            .filter(|other| other.index != self.report.index);
        others
            .flat_map(|other| &other.leaks)
            .any(|other| other.state == self.leak.state)
    }

    fn belies_its_name(&self) -> bool {
        belies_its_name(self.catalogue, self.policy, self.leak.action)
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
