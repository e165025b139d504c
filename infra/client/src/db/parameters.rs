use serde_json::{Value, json};

use crate::api::{Api, Service};
use crate::table::{Format, row};
use crate::terminal::say;

#[derive(clap::Subcommand)]
pub(super) enum Verb {
    /// List the parameters that can be set, with their values
    List {
        instance: String,
        /// Only those whose names have this text, each with its description
        text: Option<String>,
        #[command(flatten)]
        format: Format,
    },
    /// Change parameters: all of them, or none
    Set {
        instance: String,
        #[arg(required = true, value_name = "NAME=VALUE", value_parser = assignment)]
        values: Vec<(String, String)>,
        /// Restart the server if a parameter needs that
        #[arg(long)]
        restart: bool,
    },
    /// Put parameters back to their defaults
    Reset {
        instance: String,
        #[arg(required = true)]
        names: Vec<String>,
        /// Restart the server if a parameter needs that
        #[arg(long)]
        restart: bool,
    },
}

pub(super) fn assignment(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(name, value)| (name.into(), value.into()))
        .ok_or("it needs a name, = and a value")
}

impl Verb {
    pub(super) async fn run(self, api: &Api) -> anyhow::Result<()> {
        match self {
            Self::List { instance, text, format } => {
                let listed = api.get(Service::Rds, api.instance(&instance).await?.path("configurations"));
                let mut parameters: Vec<Value> = listed.read("configuration_parameters").await?;
                parameters.retain(|parameter| {
                    parameter["name"]
                        .as_str()
                        .is_some_and(|name| name.contains(text.as_deref().unwrap_or("")))
                });
                parameters.sort_by(|a, b| a["name"].as_str().cmp(&b["name"].as_str()));
                let view = |parameter: Value| {
                    let mut row = row![
                        "name" => parameter["name"],
                        "value" => parameter["value"],
                        "needs_restart" => parameter["restart_required"],
                        "range" => parameter["value_range"],
                    ];
                    row.extend(
                        (text.is_some() || format.json)
                            .then(|| ("description", parameter["description"].clone())),
                    );
                    row
                };
                format.print(
                    parameters.into_iter().map(view).collect(),
                    "No parameter has that text in its name.",
                )
            }
            Self::Set { instance, values, restart } => {
                change(api, &instance, Value::from_iter(values), restart).await
            }
            Self::Reset { instance, names, restart } => {
                change(
                    api,
                    &instance,
                    Value::from_iter(names.into_iter().map(|name| (name, "default"))),
                    restart,
                )
                .await
            }
        }
    }
}

async fn change(api: &Api, name: &str, values: Value, may_restart: bool) -> anyhow::Result<()> {
    let instance = api.idle_instance(name).await?;
    let request = api.put(Service::Rds, instance.path("configurations"), json!({"values": values}));
    api.run_job(request, format!("Changing '{name}'")).await?;
    match api.instance(&instance.id).await?.status.as_str() {
        "RESTART_REQUIRED" if may_restart => api.restart(&instance).await?,
        "RESTART_REQUIRED" => {
            say(format!("A parameter waits for a restart. Run `wellhouse db restart {name}`."))
        }
        _ => say(format!("Changed '{name}'. Sessions that are open may keep the old values.")),
    }
    Ok(())
}
