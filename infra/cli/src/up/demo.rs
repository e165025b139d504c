//! What `up` prints once it is ready, and the first instance of `--demo`.

use std::io::Write;
use std::path::Path;
use std::time::Instant;

use wellhouse_service::{Service, random_secret};
use wellhouse_sys::files::write_private;

use crate::data_dir::DataDir;
use crate::first_instance;
use crate::stack::client_files::shell_word;
use crate::stack::stack_file::{Credentials, DemoInstance, StackFile};

/// The name of the instance, of its database and of its user.
const NAME: &str = "demo";

/// A demo that fails is no reason to stop a stack that may hold other instances.
pub(super) async fn greet(
    with_demo: bool,
    directory: &Path,
    url: &str,
    service: &Service,
    stack: &mut StackFile,
) {
    let file = |name: &str| shell_word(&directory.join(name).to_string_lossy());
    say(&format!(
        "Wellhouse is ready at {0}\nConsole: {0}/console (sign in as demo or admin)\nCredentials: {1} (beside it: openrc, clouds.yaml)",
        service.public_url,
        file("credentials.json")
    ));
    if with_demo {
        match start(directory, url, stack).await {
            Ok((news, flags)) => {
                say(&format!("\n{news} Log in:\n\n  mariadb --defaults-file={} {flags}\n", file("demo.cnf")))
            }
            Err(error) => eprintln!("wellhouse: The demo instance is not ready: {error:#}"),
        }
    }
    say(&what_to_try(directory));
    say("Ctrl-C stops everything. The next start brings it back.");
}

fn what_to_try(directory: &Path) -> String {
    let own = std::env::current_exe().unwrap_or_default();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found =
        std::env::split_paths(&path).find_map(|directory| directory.join("wellhouse").canonicalize().ok());
    let word = |path: &Path| shell_word(&path.to_string_lossy());
    let mut lines = Vec::new();
    lines.extend(
        own.parent()
            .filter(|_| found.as_ref() != Some(&own))
            .map(|home| format!("export PATH={}:$PATH", word(home))),
    );
    if DataDir::usual().and_then(|usual| Ok(usual.canonicalize()?)).ok().as_deref() != Some(directory) {
        lines.push(format!("export WELLHOUSE_DATA_DIR={}", word(directory)));
    }
    lines.push("wellhouse db create shop".into());
    format!(
        "For a PostgreSQL server and its URL, run this in another terminal:\n\n  {}\n",
        lines.join("\n  ")
    )
}

/// Returns what happened, and the `mariadb` flags that reach the instance.
async fn start(directory: &Path, url: &str, stack: &mut StackFile) -> anyhow::Result<(String, String)> {
    let Credentials { user, password, project, .. } = stack.everyday_account();
    let api = first_instance::api(url, user, password.clone(), project);
    let started = Instant::now();
    let earlier = match &stack.demo_instance {
        Some(demo) => api.instance_with_id(&demo.id).await?.map(|instance| (demo.clone(), instance)),
        None => None,
    };
    let is_new = earlier.is_none();
    let (demo, instance) = match earlier {
        Some(earlier) => earlier,
        None => {
            let password = random_secret(24)?;
            let instance = first_instance::create(&api, NAME, &password, None).await?;
            let demo = stack.demo_instance.insert(DemoInstance { id: instance.id.clone(), password }).clone();
            stack.save()?;
            (demo, instance)
        }
    };
    let instance = api.await_change(&instance, format!("Starting '{NAME}'")).await?;
    let news = match is_new {
        true => format!("Created the instance '{NAME}' in {:.2} s.", started.elapsed().as_secs_f64()),
        false => format!("The instance '{NAME}' is back."),
    };
    // In a file, because every user can read a command line.
    write_private(
        &directory.join("demo.cnf"),
        format!("[client]\npassword={}\n", demo.password.expose()).as_bytes(),
    )?;
    Ok((news, format!("--host={} --port={} --user={NAME} {NAME}", instance.hostname, instance.port)))
}

/// Nobody may be reading, as after `| head`, and the stack must go on.
pub(super) fn say(text: &str) {
    if let Err(error) = writeln!(std::io::stdout(), "{text}") {
        tracing::debug!(%error, "standard output is closed");
    }
}
