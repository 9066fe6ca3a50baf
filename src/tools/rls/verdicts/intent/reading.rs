//! Whether a read looks deliberate. It is a leak if anything says that the rows are private.

use super::{Access, Intent, readable};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::Column;
use crate::tools::rls::probe::ownership::names_user;
use crate::tools::rls::sensitivity::Sensitivity;
use crate::tools::rls::sql_text::{identifies_caller, terms};
use crate::tools::rls::verdicts::sentences::open_alternatives;
use crate::tools::rls::vocabulary::{
    AUTHORSHIP, BUSINESSES, CONTACT_DATA, FOR_ALL, FOR_SOME, LISTING, OWNERS, PRIVATE_THINGS,
    PROFILES, PUBLIC_THINGS, PUBLISHING, TENANTS, Words, snake_case,
};

const NO_SIGN: &str = "Nothing shows whether these rows are private or meant for all";

impl Access<'_> {
    pub(super) fn reading_owned_rows(&self) -> Intent {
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
        } else if self.depends_on_the_caller() && is_listing && !self.names_a_tenant() {
            Intent::Unclear(NO_SIGN)
        } else if self.depends_on_the_caller() || self.belies_its_name() {
            Intent::Leak
        } else if self.is_catalogue() {
            Intent::Deliberate("a public catalogue")
        } else if self.is_in_the_open()
            || (may_be_for_all && (FOR_ALL.occur_in(policy) || PUBLIC_THINGS.occur_in(name)))
        {
            Intent::Deliberate("content that is meant for all")
        } else if self.is_private_by_design(is_listing) {
            Intent::Leak
        } else {
            Intent::Unclear(NO_SIGN)
        }
    }

    pub(super) fn reading_ownerless_rows(&self) -> Intent {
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

    fn shows(&self, least: Sensitivity) -> bool {
        !readable(self.table, self.leak.actor, least).is_empty()
    }

    /// Whether the schema, and not a name, says that the rows are not for all.
    fn is_private_by_design(&self, is_listing: bool) -> bool {
        let is_shop_window = is_listing && self.report.allows(Actor::Anonymous, Action::Select);
        // A policy for the owner's reads would have no point if all were meant to read.
        let policies = self.table.policies_for("authenticated", Action::Select);
        let has_policy_for_owners = policies.iter().any(|other| {
            let condition = self.catalogue.expand(other.condition(Action::Select));
            other.name != self.policy.name
                && !other.is_for_all_commands()
                && identifies_caller(&condition)
        });
        let has_hidden_parent = self
            .parents()
            .any(|parent| self.catalogue.tables[parent].owned && !self.is_readable(parent));
        (self.names_a_tenant() && !is_shop_window)
            || has_policy_for_owners
            || (has_hidden_parent && self.is_written_by_users() && !is_shop_window)
            || (PRIVATE_THINGS.occur_in(&self.table.bare_name) && self.is_written_by_users())
    }

    /// Unlike `is_in_a_group`, this holds even where the tenant's own row leaks as well.
    fn names_a_tenant(&self) -> bool {
        let mut things = self.table.columns.iter().filter_map(|column| {
            snake_case(&column.bare_name)
                .strip_suffix("_id")
                .map(str::to_owned)
        });
        self.is_in_a_group() || things.any(|thing| TENANTS.is(&thing))
    }

    fn is_written_by_users(&self) -> bool {
        [Action::Insert, Action::Update]
            .into_iter()
            .any(|action| self.report.allows(Actor::Owner, action))
    }

    /// Whether its addresses and phone numbers are likely those of a place or a business.
    fn is_directory(&self) -> bool {
        let shows_only_contacts = readable(self.table, self.leak.actor, Sensitivity::Ticket)
            .iter()
            .all(|column| CONTACT_DATA.occur_in(column));
        let is_of_businesses = BUSINESSES.end(&self.table.bare_name)
            && (FOR_ALL.occur_in(&self.policy.bare_name) || shows_only_contacts);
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
        let is_no_owner = |column: &Column| {
            AUTHORSHIP.occur_in(&column.bare_name)
                || !(column.required || OWNERS.occur_in(&column.bare_name))
        };
        let mut owners = (0..self.table.columns.len())
            .filter(|column| names_user(&self.catalogue.tables, self.table, *column));
        !self.is_written_by_users()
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
}
