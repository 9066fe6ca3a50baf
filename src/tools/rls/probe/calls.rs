//! Calls the functions and reads the views that the data API exposes, with the owner's ids, and
//! sees what comes back or changes.

use anyhow::Result;

use super::calling::arguments::{self, Arguments};
use super::calling::markers;
use super::calling::observer::{Observer, Reply};
use super::calling::report::CallReport;
use super::calling::states::{self, MOST_STATES};
use super::escalation::{Escalations, Goal};
use super::population;
use super::row_maker::RowMaker;
use super::scene::{Cast, Stage};
use super::standings::{deciding_values, is_within_a_group};
use super::statements::{Values, change};
use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::{Function, View};
use crate::tools::rls::progress;
use crate::tools::rls::sql_text::{identifies_caller, role_constants, words};
use crate::tools::rls::vocabulary::rank;
use crate::tools::rls::wording::distinct;

/// The work grows with the square of this, and a function that names more is seldom a mere guard.
const MOST_TABLES_FOR_ESCALATION: usize = 10;
const CALLERS: [Actor; 2] = [Actor::Anonymous, Actor::Stranger];

/// A statement that calls a function, and the values that it passes.
type Call = (String, Vec<String>);

pub async fn probe(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    escalations: &mut Escalations,
) -> Result<Vec<CallReport>> {
    let catalogue = stage.catalogue;
    let definers: Vec<_> = catalogue
        .functions
        .iter()
        .filter(|function| function.is_definer)
        .collect();
    // Any other function is bound by the policies, unless it calls a definer that callers cannot.
    let passes_policies = |function: &&Function| {
        let named = words(&function.body);
        let calls_hidden =
            |definer: &&Function| definer.callers.is_empty() && named.contains(&definer.bare_name);
        function.is_definer || definers.iter().any(calls_hidden)
    };
    let is_exposed = |function: &&Function| {
        CALLERS
            .into_iter()
            .any(|actor| function.is_callable_by(actor))
    };
    let functions: Vec<_> = catalogue
        .functions
        .iter()
        .filter(is_exposed)
        .filter(passes_policies)
        .collect();

    let mut reports = Vec::new();
    for (nth, function) in functions.iter().enumerate() {
        progress::step("Calling function", nth, functions.len(), &function.name);
        reports.push(
            stage
                .session
                .undoing(call(stage, maker, function, escalations))
                .await?,
        );
    }
    for (nth, view) in catalogue
        .views
        .iter()
        .enumerate()
        .filter(|(_, view)| !view.callers.is_empty())
    {
        progress::step("Reading view", nth, catalogue.views.len(), &view.name);
        reports.push(stage.session.undoing(read(stage, maker, view)).await?);
    }
    Ok(reports)
}

async fn call(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    function: &Function,
    escalations: &mut Escalations,
) -> Result<CallReport> {
    let mut report = CallReport::new(
        &function.signature,
        &function.bare_name,
        stage.catalogue.expand(&function.body),
    );
    let named = stage.catalogue.tables_in(&report.body);
    let mut cast = population::across(stage, maker, &named).await?;
    markers::furnish(stage, &mut cast).await?;
    let observer = Observer::new(stage, &cast, &named, &report.body).await?;

    let calls = calls_at_owner(&observer, function, &named);
    try_calls(&observer, function, &calls, &mut report).await?;

    // A yes or no, as from a policy's helper, gives little away.
    let is_helper = function.result == "boolean" && !function.writes;
    for nth in 0..MOST_STATES {
        if is_helper || !report.effects.is_empty() {
            break;
        }
        let trial = async {
            let mut cast = cast.clone();
            if states::enter(stage, &mut cast, &report.body, nth).await? {
                let observer = Observer::new(stage, &cast, &named, &report.body).await?;
                let calls = calls_at_owner(&observer, function, &named);
                try_calls(&observer, function, &calls, &mut report).await?;
                report.needs_state = !report.effects.is_empty();
            }
            Ok(())
        };
        stage.session.undoing(trial).await?;
    }
    report.takes_id = !is_helper && arguments::takes_id(function);
    report.should_answer = answers_questions(function)
        && observer.has_hidden_rows()
        && !arguments::takes_secret(function);

    let may_hold_back = identifies_caller(&report.body) && function.is_callable_by(Actor::Stranger);
    if !may_hold_back || !report.effects.is_empty() {
        return Ok(report);
    }
    let as_head = call_as_head_of_own_group(&observer, function, &named, &mut report);
    stage.session.undoing(as_head).await?;
    if report.effects.is_empty() && !is_helper && named.len() <= MOST_TABLES_FOR_ESCALATION {
        let goal = Goal::Function {
            signature: &function.signature,
            observer: &observer,
            calls: &calls[..calls.len().min(2)],
        };
        let deciding_sql = stage.catalogue.expand_with_hook(&function.body);
        escalations.try_against(goal, &deciding_sql, maker).await?;
    }
    try_raising_own(&observer, function, &calls, &mut report).await?;
    Ok(report)
}

fn calls_at_owner(observer: &Observer<'_>, function: &Function, named: &[usize]) -> Vec<Call> {
    let arguments = Arguments::aimed_at_owner(observer.stage, observer.cast, named);
    let calls = (0..arguments.combinations(function)).map(|nth| arguments.call(function, nth));
    distinct(calls.chain([arguments.call_without_options(function)]))
        .into_iter()
        .map(|(call, passed)| (format!("select {call}"), passed))
        .collect()
}

fn answers_questions(function: &Function) -> bool {
    function.result != "boolean" && !function.writes
}

async fn try_calls(
    observer: &Observer<'_>,
    function: &Function,
    calls: &[Call],
    report: &mut CallReport,
) -> Result<()> {
    for actor in CALLERS
        .into_iter()
        .filter(|actor| function.is_callable_by(*actor))
    {
        for (sql, passed) in calls {
            let mut reply = observer.watch(actor, sql, passed).await?;
            if answers_questions(function) {
                observer
                    .compare_with_nobody(actor, sql, passed, &mut reply)
                    .await?;
            }
            report.record(observer, actor, sql, reply).await?;
        }
    }
    for (sql, passed) in calls {
        if report.serves_owner || report.was_refused || !report.effects.is_empty() {
            break;
        }
        report.serves_owner = observer.favours_owner(sql, passed).await?;
    }
    Ok(())
}

/// Has the owner pass a number, and sees whether their own credits or the like go up.
async fn try_raising_own(
    observer: &Observer<'_>,
    function: &Function,
    calls: &[Call],
    report: &mut CallReport,
) -> Result<()> {
    let takes_number = function
        .parameters
        .iter()
        .any(|parameter| parameter.category == 'N');
    if let Some((sql, passed)) = calls.first().filter(|_| takes_number)
        && let Reply::Answered { effect, .. } = observer.watch(Actor::Owner, sql, passed).await?
        && !effect.raised.is_empty()
    {
        report.raises_own = Some((effect.raised, observer.evidence(Actor::Owner, sql).await?));
    }
    Ok(())
}

/// Anyone can found a group. A function may ask only whether the caller is the head of any.
async fn call_as_head_of_own_group(
    observer: &Observer<'_>,
    function: &Function,
    named: &[usize],
    report: &mut CallReport,
) -> Result<()> {
    let (stage, cast) = (observer.stage, observer.cast);
    let memberships = cast
        .stranger
        .rows
        .iter()
        .filter(|(index, _)| !stage.catalogue.tables[**index].memberships.is_empty());
    let mut is_member = false;
    for (index, row) in memberships {
        let table = &stage.catalogue.tables[*index];
        is_member = true;
        for (column, roles) in deciding_values(stage, table, &report.body).await? {
            let named_roles = role_constants(&report.body);
            let is_head = |role: &String| {
                rank(role).is_some()
                    && named_roles.contains(role)
                    && is_within_a_group(stage.catalogue, table, role)
            };
            if let Some(role) = roles.into_iter().find(is_head) {
                change(
                    stage.session,
                    table,
                    row,
                    &Values::from([(column, Some(role))]),
                    stage.stranger,
                )
                .await?;
            }
        }
    }
    if !is_member {
        return Ok(());
    }
    for arguments in [
        Arguments::aimed_at_owner(stage, cast, named),
        Arguments::from_own_group(stage, cast, named),
    ] {
        for nth in 0..arguments.combinations(function).min(2) {
            let (call, passed) = arguments.call(function, nth);
            let sql = format!("select {call}");
            let reply = observer.watch(Actor::Stranger, &sql, &passed).await?;
            if matches!(&reply, Reply::Answered { effect, .. } if effect.shows_content() || effect.alters_a_row())
            {
                report
                    .record(observer, Actor::Stranger, &sql, reply)
                    .await?;
            }
        }
    }
    Ok(())
}

async fn read(stage: Stage<'_>, maker: &RowMaker<'_>, view: &View) -> Result<CallReport> {
    let mut report = CallReport {
        is_view: true,
        ..CallReport::new(
            &view.name,
            &view.bare_name,
            stage.catalogue.expand(&view.body),
        )
    };
    let named = stage.catalogue.tables_in(&report.body);
    let mut cast = population::across(stage, maker, &named).await?;
    markers::furnish(stage, &mut cast).await?;
    try_view(stage, &cast, view, &named, &mut report).await?;
    for nth in 0..MOST_STATES {
        let trial = async {
            let mut cast = cast.clone();
            if report.effects.is_empty()
                && states::enter(stage, &mut cast, &report.body, nth).await?
            {
                try_view(stage, &cast, view, &named, &mut report).await?;
                report.needs_state = !report.effects.is_empty();
            }
            Ok(())
        };
        stage.session.undoing(trial).await?;
    }
    Ok(report)
}

async fn try_view(
    stage: Stage<'_>,
    cast: &Cast<'_>,
    view: &View,
    named: &[usize],
    report: &mut CallReport,
) -> Result<()> {
    let mut observer = Observer::new(stage, cast, named, &report.body).await?;
    if view.is_materialized {
        let refresh = format!("refresh materialized view {};", view.name);
        let _ = stage.session.run_and_keep(&refresh).await?;
        observer.setup.push(refresh);
    }

    let select = format!("select * from {}", view.name);
    for actor in CALLERS
        .into_iter()
        .filter(|actor| view.callers.iter().any(|role| role == actor.role()))
    {
        for sql in [&select, &format!("delete from {}", view.name)] {
            let reply = observer.watch(actor, sql, &[]).await?;
            report.record(&observer, actor, sql, reply).await?;
        }
    }
    let (own, others) = (
        observer.answer(Actor::Owner, &select).await?,
        observer.answer(Actor::Stranger, &select).await?,
    );
    // Another side of an OR may open the rows in a state that was not tried.
    report.serves_owner |= own.is_some() && own != others && !view.body.contains(" OR ");
    Ok(())
}
