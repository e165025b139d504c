use std::ffi::OsString;
use std::process::ExitCode;

use super::create::{Accepted, Blueprint};
use crate::api::Api;
use crate::child::{self, Interruptions};
use crate::terminal::say;

#[derive(clap::Args)]
#[command(after_help = "It exits as the command did. The instance has no backups.")]
pub(super) struct Run {
    #[command(flatten)]
    blueprint: Blueprint,
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
}

impl Run {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<ExitCode> {
        let mut fields = self.blueprint.fields(api, "app").await?;
        fields["name"] = format!("run-{:08x}", uuid::Uuid::new_v4().as_fields().0).into();
        let mut interruptions = Interruptions::catch()?;
        // Nothing cuts the request short, since only its reply says what there is to delete.
        let accepted = Accepted::request(api, fields).await?;
        let built = tokio::select! {
            biased;
            signal = interruptions.next() => Err(signal),
            built = accepted.await_built(api) => Ok(built),
        };
        let outcome = match built {
            Err(signal) => Ok(child::ended_by(signal.as_raw())),
            Ok(Err(failure)) => Err(failure),
            Ok(Ok(login)) => {
                let mut command = child::command(&self.command);
                command.env("DATABASE_URL", login.url(None));
                interruptions.run(command).await
            }
        };
        let Err(error) = api.discard_instance(&accepted.instance).await else { return outcome };
        let name = &accepted.instance.name;
        say(format!(
            "wellhouse: '{name}' is left over: {error:#} Delete it with `wellhouse db delete {name}`."
        ));
        outcome.map(|code| if code == ExitCode::SUCCESS { ExitCode::FAILURE } else { code })
    }
}
