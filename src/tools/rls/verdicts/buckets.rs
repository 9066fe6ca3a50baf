//! The audit's findings on Storage: one for reading and one for writing, in each bucket that lets
//! others at a user's files.

use super::intent::belies_its_name;
use super::leaks::IF_INTENDED;
use super::sentences::{describe, fact, narrowed, open_alternatives, policy_of, share_entries};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Catalogue, Policy, Table};
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::matrix::{Leak, Outcome, TableReport};
use crate::tools::rls::schemas::FILES;
use crate::tools::rls::sql_text::{terms, words};
use crate::tools::rls::vocabulary::{
    FOR_ALL, PERSONAL_FILES, PICTURES, PRIVATE_FILES, PRIVATE_THINGS, PUBLIC_FILES, PUBLISHING,
};
use crate::tools::rls::wording::{comment, distinct, listed};

const BLIND: &str =
    " Storage also needs a policy that lets them read the file, and there is none yet.";

struct Judged<'a> {
    bucket: &'a str,
    leak: &'a Leak,
    /// What it looks like, if it looks deliberate.
    looks: Option<&'static str>,
    /// Whether it changes or removes a file that the caller cannot read. Storage's own statements
    /// read the row too, so only SQL can use it.
    is_blind: bool,
}

/// Also marks in each matrix which accesses look deliberate.
pub fn findings(observed: &mut Observed) -> Vec<Finding> {
    let catalogue = &observed.catalogue;
    let Some(files) = catalogue.tables.iter().find(|table| table.name == FILES) else {
        return Vec::new();
    };
    let judged = observed.buckets.iter().flat_map(|bucket| {
        let name = bucket.bucket.as_deref().unwrap_or_default();
        bucket.leaks.iter().map(move |leak| Judged {
            bucket: name,
            leak,
            looks: looks(catalogue, files, bucket, leak),
            is_blind: matches!(leak.action, Action::Update | Action::Delete)
                && !bucket.allows(leak.actor, Action::Select),
        })
    });
    let judged: Vec<_> = judged.collect();
    // A policy that names no bucket is one cause, in however many buckets.
    let kind_of = |each: &Judged<'_>| {
        let first = judged
            .iter()
            .find(|other| other.leak.policy == each.leak.policy);
        let is_read = each.leak.action == Action::Select
            && !policy_of(files, each.leak).is_some_and(Policy::is_for_all_commands);
        (
            first.map(|first| first.bucket),
            is_read,
            each.looks.is_some(),
        )
    };
    let findings = distinct(judged.iter().map(kind_of))
        .into_iter()
        .filter_map(|kind| {
            let own: Vec<_> = judged.iter().filter(|each| kind_of(each) == kind).collect();
            finding(catalogue, files, &own)
        });
    let findings = findings
        .chain(observed.buckets.iter().filter_map(public_but_personal))
        .collect();

    let leaking = judged.iter().filter(|each| each.looks.is_none());
    let leaking: Vec<_> = leaking
        .map(|each| {
            (
                Some(each.bucket.to_owned()),
                each.leak.actor,
                each.leak.action,
            )
        })
        .collect();
    for report in &mut observed.buckets {
        let name = report.bucket.clone();
        report.mark_open(|actor, action| !leaking.contains(&(name.clone(), actor, action)));
    }
    findings
}

/// A public bucket whose name, or whose policy for signed-in readers alone, says that it is not for all.
fn public_but_personal(bucket: &TableReport) -> Option<Finding> {
    let is_listed_by_users = bucket.allows(Actor::Stranger, Action::Select);
    let is_meant_for_some = bucket.allows(Actor::Owner, Action::Select)
        && !bucket.allows(Actor::Anonymous, Action::Select);
    let name = bucket.bucket.as_deref().filter(|name| {
        let is_doubtful =
            PERSONAL_FILES.occur_in(name) || (is_meant_for_some && is_listed_by_users);
        bucket.is_public && is_doubtful && !PUBLIC_FILES.occur_in(name)
    })?;
    let listing = if is_listed_by_users {
        " Any signed-in user can list its files."
    } else {
        ""
    };
    let is_declared = bucket
        .cells()
        .any(|cell| cell == (Actor::Anonymous, Action::Select, &Outcome::Shared));
    let reason = format!(
        "The bucket {name} is public, so whoever has a file's URL can download it, whatever the policies say.{listing}"
    );
    let fix = comment(
        "If its files are private, make it private and give out signed URLs. If not, excuse this in rls.toml.",
    );
    (!is_declared).then(|| Finding::new(Severity::Warning, "public_bucket", name, reason, fix))
}

fn looks(
    catalogue: &Catalogue,
    files: &Table,
    bucket: &TableReport,
    leak: &Leak,
) -> Option<&'static str> {
    let policy = policy_of(files, leak)?;
    let name = bucket.bucket.as_deref().unwrap_or_default();
    let takes_anonymous = bucket
        .leaks
        .iter()
        .any(|other| other.policy == leak.policy && other.actor == Actor::Anonymous);
    // "Their own" may mean the files' `owner`, which Storage sets, and no folder.
    let is_own_by_upload = leak.action == Action::Insert
        && !takes_anonymous
        && policy.bare_name.to_lowercase().contains("own")
        && !has_places(files, name);
    if belies_its_name(catalogue, policy, leak.action) && !is_own_by_upload {
        return None;
    }
    let asks_for_state = |part: &&str| {
        let is_state = |term: &String| {
            PUBLISHING.occur_in(term.rsplit('.').next().unwrap_or_default())
                && term.trim_matches('\'') != name
        };
        terms(&catalogue.expand(part)).iter().any(is_state)
    };
    // Files that no user can upload are the app's own.
    let is_catalogue = !bucket.allows(Actor::Owner, Action::Insert) && PICTURES.occur_in(name);
    let seems_public = PUBLIC_FILES.occur_in(name)
        || ((FOR_ALL.start(&policy.bare_name) || is_catalogue)
            && !PRIVATE_FILES.occur_in(name)
            && !PERSONAL_FILES.occur_in(name)
            && !PRIVATE_THINGS.occur_in(name));
    let is_meant_for_its_callers = !takes_anonymous || FOR_ALL.start(&policy.bare_name);
    match leak.action {
        Action::Select
            if open_alternatives(catalogue, policy, leak.action)
                .iter()
                .all(asks_for_state) =>
        {
            Some("published files")
        }
        Action::Select if seems_public => Some("files that are meant for all"),
        Action::Insert if !policy.is_for_all_commands() && is_meant_for_its_callers => {
            Some("a bucket that takes uploads at any path")
        }
        _ => None,
    }
}

/// Whether a policy on the bucket goes by a file's path.
fn has_places(files: &Table, bucket: &str) -> bool {
    let conditions = files
        .policies
        .iter()
        .flat_map(|policy| policy.using.iter().chain(&policy.check));
    conditions
        .filter(|sql| sql.contains(&format!("'{bucket}'")))
        .any(|sql| words(sql).contains("name") || words(sql).contains("path_tokens"))
}

fn finding(catalogue: &Catalogue, files: &Table, all: &[&Judged<'_>]) -> Option<Finding> {
    let worst = all.iter().min_by_key(|each| each.leak.gravity())?;
    let leaks: Vec<_> = all.iter().map(|each| each.leak).collect();
    let access = format!(
        "Bucket {}: {}",
        listed(all.iter().map(|each| each.bucket)),
        describe(files, &leaks, "file")
    );
    let finding = match (worst.looks, &worst.leak.policy) {
        (Some(looks), _) => Finding {
            share: Some(share_entries(
                catalogue,
                files,
                &leaks,
                &format!("It is intended: {looks}."),
            )),
            ..Finding::new(
                Severity::Warning,
                "deliberate_sharing",
                FILES,
                format!("This looks deliberate: {looks}. {access}"),
                comment(IF_INTENDED),
            )
        },
        (None, Some(_)) => {
            let policies = distinct(
                leaks
                    .iter()
                    .filter_map(|leak| policy_of(files, leak))
                    .map(limit_to_uploader),
            );
            let fix = format!(
                "{}\n{}",
                comment("This limits access to each file's uploader."),
                policies.join("\n")
            );
            if all.iter().all(|each| each.is_blind) {
                Finding::new(Severity::Warning, "leak", FILES, access + BLIND, fix)
            } else {
                Finding::new(Severity::Error, "leak", FILES, access, fix)
            }
        }
        (None, None) => Finding::new(
            Severity::Error,
            "leak",
            FILES,
            access,
            format!("alter table {FILES} enable row level security;"),
        ),
    };
    Some(Finding {
        evidence: worst.leak.evidence.clone(),
        facts: distinct(
            all.iter()
                .map(|each| format!("{} in {}", fact(catalogue, files, each.leak), each.bucket)),
        ),
        culprit: worst
            .leak
            .policy
            .as_ref()
            .map(|policy| format!("{FILES}.{policy}")),
        gravity: worst.leak.gravity(),
        ..finding
    })
}

fn limit_to_uploader(policy: &Policy) -> String {
    narrowed(policy, FILES, "owner_id = (select auth.uid())::text")
}
