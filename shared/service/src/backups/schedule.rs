//! Carries out policies: starts automatic backups, and removes what has expired.

use chrono::TimeDelta;
use wellhouse_control::concurrently::for_each;
use wellhouse_model::backup::{Backup, History, Policy, Series, SeriesId};
use wellhouse_model::instance::Instance;
use wellhouse_model::{BackupId, ErrorKind, InstanceId, RequestId, Result, Time};
use wellhouse_store::{Document, Owned, keys};
use wellhouse_workflows::{delete_backup, trim_logs};

use crate::Service;

const MOST_PER_ROUND: usize = 1000;
/// For retention. Whatever is more urgent makes the schedule due.
const VISIT_EVERY: TimeDelta = TimeDelta::hours(1);
const TIME_TO_FALL_ASLEEP: TimeDelta = TimeDelta::seconds(30);

impl Service {
    /// Safe to run twice at once: of two visits to one instance, only one can commit.
    pub async fn tend_backups(&self, now: Time) -> Result<()> {
        let due =
            self.store.sweep(keys::schedules(), Some(&keys::sortable_time(now)), MOST_PER_ROUND).await?;
        for_each(due, |listed| async move {
            match self.visit(listed.instance, now).await {
                // It is still due.
                Err(error) if error.kind == ErrorKind::Contended => Ok(()),
                outcome => outcome,
            }
        })
        .await
    }

    async fn visit(&self, id: InstanceId, now: Time) -> Result<()> {
        let Some(mut schedule) = self.store.get(keys::schedule(id)).await? else { return Ok(()) };
        let instance = self
            .store
            .get(Instance::at(schedule.project, id))
            .await?
            // One that has become a replica keeps what it had until that expires.
            .filter(|instance| instance.placement.is_some() && instance.source.is_none());
        let policy = instance.as_ref().and_then(|instance| instance.spec.backup_policy);
        self.control.ensure_backup_lists(schedule.project).await?;
        let history = self.history(schedule.project, id).await?;
        let live = history.series.last().map(|series| series.id).filter(|_| policy.is_some());
        let expired = history.expired(now - TimeDelta::days(schedule.keep_days.into()), live);
        let has_expired = self.expire_backups(&expired).await?;
        for series in &history.series {
            self.trim(&history, series, live, policy.is_some() || instance.is_none()).await?;
        }

        let undecided =
            history.backups.iter().filter_map(|backup| Some((backup, self.control.verify_again_at(backup)?)));
        let undecided = Vec::from_iter(undecided);
        for (backup, _) in undecided.iter().filter(|(_, time)| *time <= now) {
            self.verify_again(backup, now).await?;
        }

        let mut transaction = self.store.transaction();
        if policy.is_none()
            && undecided.is_empty()
            && history.series.is_empty()
            && history.backups.iter().all(|backup| !backup.is_automatic)
        {
            transaction.delete(&schedule)?;
            return self.store.commit(transaction).await;
        }
        // The logs of a backup that has just expired are for the next visit.
        let mut due = if has_expired { now } else { now + VISIT_EVERY };
        due = undecided.iter().map(|(_, time)| *time).fold(due, Time::min);
        let mut job = None;
        if let Some((instance, policy)) = instance.zip(policy) {
            due = policy.next_window(now).map_or(due, |window| due.min(window));
            match self.backup_wanted_from(&history, &policy, now) {
                None => {}
                Some(_) if can_go_without(&instance, &history) => {}
                Some(time) if time > now => due = due.min(time),
                Some(_) => match self.plan_backup(&instance, BackupId::random(), RequestId::random(), now) {
                    Ok((backup, taking)) => {
                        self.control.list_backup(&mut transaction, &backup).await?;
                        job = transaction.insert(backup).map(|()| Some(taking))?;
                    }
                    // It is busy, or down.
                    Err(_) => due = now + TimeDelta::seconds(2),
                },
            }
        }
        schedule.due = due;
        transaction.save(&schedule)?;
        match job {
            Some(job) => self.control.commit_with(transaction, job).await.map(drop),
            None => self.store.commit(transaction).await,
        }
    }

    /// When to take the next backup. One is wanted in each window, and whenever none leads to the end of the log.
    fn backup_wanted_from(&self, history: &History, policy: &Policy, now: Time) -> Option<Time> {
        let mut automatic = Vec::from_iter(history.backups.iter().filter(|backup| backup.is_automatic));
        automatic.sort_by_key(|backup| std::cmp::Reverse(backup.started));
        let is_sound = |backup: &&Backup| backup.restorable().is_ok();
        let is_missed =
            |window| !automatic.iter().copied().filter(is_sound).any(|backup| backup.started >= window);
        let is_wanted = history.series.last().is_some_and(|live| {
            !history.leads_to_end_of(live) || policy.open_window(now).is_some_and(is_missed)
        });
        if !is_wanted || automatic.iter().any(|backup| backup.is_building()) {
            return None;
        }
        // After each failure in a row it waits twice as long, up to about four hours at the usual lag.
        let failures = automatic.iter().take_while(|backup| !is_sound(backup)).count();
        let last_failed = automatic.first().filter(|_| failures > 0);
        Some(
            last_failed
                .map_or(now, |last| last.started + self.settings.archiving().lag * (1 << failures.min(8))),
        )
    }

    async fn expire_backups(&self, expired: &[&Backup]) -> Result<bool> {
        let mut has_begun = false;
        for listed in expired {
            let backup = self.store.get(listed.key()).await?;
            if let Some(backup) = backup.filter(|backup| backup.readers.is_empty()) {
                has_begun |= backup.taken().is_ok();
                delete_backup::start(&self.control, RequestId::random(), backup).await?;
            }
        }
        Ok(has_begun)
    }

    /// The series lets go of its files first, so nothing is advertised that is being removed.
    async fn trim(
        &self,
        history: &History,
        seen: &Series,
        live: Option<SeriesId>,
        is_advertised: bool,
    ) -> Result<()> {
        let before = history.first_needed(seen, is_advertised);
        let has_bases = is_advertised && !history.bases(seen).is_empty();
        let is_spent = before == seen.next && live != Some(seen.id) && !has_bases;
        if before == seen.first && !is_spent {
            return Ok(());
        }
        let Some(mut series) = self.store.get(seen.key()).await? else { return Ok(()) };
        let mut transaction = self.store.transaction();
        series.first = series.first.max(before);
        series.damaged = series.damaged.split_off(&before);
        if is_spent {
            transaction.delete(&series)?
        } else {
            transaction.save(&series)?
        }
        let job = trim_logs::job(&self.control, &series, if is_spent { series.next } else { before })?;
        self.control.commit_with(transaction, job).await.map(drop)
    }
}

/// An instance that is stopped gets no backup. One that is asleep is woken for it, unless nothing but its last backup
/// has woken it since.
fn can_go_without(instance: &Instance, history: &History) -> bool {
    let is_unused = || {
        let (live, sleep) = (history.series.last()?, instance.spec.sleep?);
        let (_, last, _) = history.bases(live).pop().filter(|_| history.leads_to_end_of(live))?;
        Some(
            live.until?
                <= last.finished + TimeDelta::seconds(sleep.after_seconds.into()) + TIME_TO_FALL_ASLEEP,
        )
    };
    instance.spec.is_stopped || instance.is_asleep() && is_unused() == Some(true)
}
