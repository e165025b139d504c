//! Builds an instance. It becomes active only when its server takes logins, holds all that was asked for, has any
//! standby eligible, and can be found under its name.

use std::time::Duration;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use wellhouse_control::Control;
use wellhouse_host_api::commands::{Progress, Task};
use wellhouse_model::backup::Source;
use wellhouse_model::contents::Contents;
use wellhouse_model::instance::Instance;
use wellhouse_model::job::Job;
use wellhouse_model::{Context, Error, ErrorKind, InstanceId, JobId, Result, Sealed, Secret};

use crate::instance_change;
use crate::workflow::{Ending, JobClass, JobHeader, Particulars, Run, Step, Workflow};

/// Leaves room in the job's item, which DynamoDB limits to 400 KB, for base64 and the rest.
const LARGEST_CONTENTS: usize = 256 << 10;
const DNS_POLL: Duration = Duration::from_secs(3);

/// Where a new instance's data comes from.
pub enum Origin {
    Empty,
    Backup(Box<Source>),
    /// It is a read replica of that instance.
    Primary(Box<Instance>),
    /// It is a branch of that instance: as that is now, or else from the backup.
    Parent(Box<Instance>, Option<Box<Source>>),
}

/// The job for an instance that is stored with it. `contents` are added to what its origin holds.
pub async fn job(
    control: &Control,
    header: JobHeader,
    id: InstanceId,
    origin: Origin,
    contents: &Contents,
) -> Result<Job> {
    let (step, backup) = match origin {
        Origin::Empty => (CreateStep::StartServer, None),
        Origin::Backup(source) => (CreateStep::StageData, Some(*source)),
        Origin::Primary(_) => (CreateStep::CopyPrimary, None),
        Origin::Parent(_, None) => (CreateStep::ReadyParent, None),
        Origin::Parent(_, Some(source)) => (CreateStep::StageBranch, Some(*source)),
    };
    header.job(
        control,
        id,
        &CreateInstance { step, contents: seal(control, header.id, contents).await?, backup },
    )
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CreateInstance {
    step: CreateStep,
    /// The first databases and accounts, with their passwords.
    contents: Option<Sealed>,
    #[serde(rename = "source")]
    backup: Option<Source>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum CreateStep {
    StageData,
    ReadyParent,
    StageBranch,
    #[serde(rename = "copy_source")]
    CopyPrimary,
    StartServer,
    AddContents,
    /// Ends by publishing the DNS name.
    #[serde(rename = "publish_name")]
    BuildStandby,
    AwaitName {
        change: String,
    },
}

#[async_trait]
impl Workflow for CreateInstance {
    type Subject = InstanceId;

    fn purpose(&self) -> String {
        "create the instance".into()
    }

    fn class(&self) -> JobClass {
        if self.backup.is_some()
            || matches!(
                self.step,
                CreateStep::CopyPrimary | CreateStep::ReadyParent | CreateStep::StageBranch
            )
        {
            JobClass::MovesData
        } else {
            JobClass::Quick
        }
    }

    async fn step(&self, run: &Run<'_, InstanceId>) -> Result<Step<Self>> {
        use CreateStep::*;
        let go_to = |step| Step::Next(Self { step, ..self.clone() });
        Ok(match (&self.step, &self.contents) {
            (StageData, _) => match &self.backup {
                Some(source) => go_to(StartServer).after(run.stage(source).await?),
                None => go_to(StartServer),
            },
            (ReadyParent, _) => go_to(StageBranch).after(run.ready_parent().await?),
            (StageBranch, _) => go_to(StartServer).after(run.stage_branch(self.backup.as_ref()).await?),
            (StartServer | CopyPrimary, _) => go_to(AddContents).after(run.converge().await?),
            (AddContents, Some(sealed)) => {
                let seed = Task::Seed(unseal(run, sealed).await?);
                go_to(BuildStandby).after(run.run_task(&seed).await?)
            }
            (AddContents, None) | (BuildStandby, _) => {
                let Progress::Done(()) = run.build_standby().await? else { return Ok(Step::Wait) };
                let change = run.publish_name(&*run.instance().await?).await?;
                change.map_or(Step::Done, |change| go_to(AwaitName { change }))
            }
            // A client that asked too early would remember for minutes that the name does not exist.
            (AwaitName { change }, _) if run.control.has_name_spread(change).await? => Step::Done,
            (AwaitName { .. }, _) => {
                tokio::time::sleep(DNS_POLL).await;
                Step::Wait
            }
        })
    }

    async fn conclude(&self, run: &Run<'_, InstanceId>, ending: &mut Ending) -> Result<()> {
        if let Some(source) = &self.backup {
            run.release(ending, source).await?;
        }
        instance_change::end(run, ending, Instance::abandon_creation).await.map(drop)
    }

    fn particulars(&self, _: &Job, _: InstanceId) -> Particulars {
        let step = match self.step {
            CreateStep::StageData => "fetching the backup",
            CreateStep::CopyPrimary | CreateStep::ReadyParent | CreateStep::StageBranch => {
                "copying the source"
            }
            CreateStep::StartServer => "starting the server",
            CreateStep::AddContents | CreateStep::BuildStandby => "adding its accounts and any standby",
            CreateStep::AwaitName { .. } => "waiting for its DNS name",
        };
        Particulars { step: Some(step), reads: self.backup.clone(), ..Particulars::default() }
    }

    fn erase_secrets(&mut self) {
        self.contents = None;
    }
}

async fn seal(control: &Control, job: JobId, contents: &Contents) -> Result<Option<Sealed>> {
    if contents.is_empty() {
        return Ok(None);
    }
    let json = serde_json::to_string(contents).or_internal("encode databases and users")?;
    if json.len() > LARGEST_CONTENTS {
        let message = "The databases and users of a new instance must fit in 256 KB. Add the rest later.";
        return Err(Error::new(ErrorKind::OverLimit, message));
    }
    control.keys.seal(&job.to_string(), &Secret::new(json)).await.map(Some)
}

async fn unseal(run: &Run<'_, InstanceId>, sealed: &Sealed) -> Result<Contents> {
    let json = run.control.keys.open(&run.job.id.to_string(), sealed).await?;
    // The parser's own message could quote a password.
    serde_json::from_str(json.expose()).map_err(|_| Error::internal("The job's contents could not be read."))
}
