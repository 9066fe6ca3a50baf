//! Whether adding a row looks deliberate. When in doubt, it is a leak.

use super::{Access, Intent};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::Table;
use crate::tools::rls::probe::ownership::{names_user, user_column};
use crate::tools::rls::sql_text::words;
use crate::tools::rls::verdicts::sentences::is_unconditional;
use crate::tools::rls::vocabulary::{FOR_ALL, FORMS, MONEY, TENANTS};

impl Access<'_> {
    pub(super) fn inserting(&self) -> Intent {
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
        // A form may be addressed to a user or tenant, if its policy says that it is for all.
        let is_addressed =
            FOR_ALL.start(&self.policy.bare_name) && (is_write_only || !must_name_a_user);
        let is_forgery = must_name_a_user && !is_addressed;
        let is_intrusion = has_owned_parent
            && !is_form
            && !is_addressed
            && (self.is_in_a_group() || !FOR_ALL.occur_in(&self.policy.bare_name));
        let is_relied_on = MONEY.occur_in(&table.bare_name) || self.is_trusted();
        if self.leak.action == Action::Impersonate && self.is_full_from_signup() {
            Intent::Loose
        } else if is_forgery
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

    pub(super) fn joining(&self) -> Intent {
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
        } else if FORMS.end(&self.table.bare_name) && !self.is_of_a_tenant() {
            Intent::Unclear("It may be a request that anyone is meant to make")
        } else {
            Intent::Leak
        }
    }

    /// The parent was hidden in the state that was tried, but may be one that its owner publishes.
    pub(super) fn intruding(&self) -> Intent {
        let is_private =
            |parent: usize| self.catalogue.tables[parent].owned && !self.is_readable(parent);
        let is_request = (FORMS.end(&self.table.bare_name) && !self.is_in_a_group())
            || (FOR_ALL.start(&self.policy.bare_name) && self.leak.action == Action::Join);
        if self.parents().any(is_private) && !is_request {
            Intent::Leak
        } else {
            Intent::Loose
        }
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

    fn is_of_a_tenant(&self) -> bool {
        self.parents()
            .any(|parent| TENANTS.end(&self.catalogue.tables[parent].bare_name))
    }

    /// Whether signup gives each user the one row that they can have, so that none can be added.
    fn is_full_from_signup(&self) -> bool {
        let user = user_column(&self.catalogue.tables, self.table);
        self.table.filled_at_signup && user.is_some_and(|column| self.table.is_unique(column))
    }
}
