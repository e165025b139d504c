//! The event of an admin command. No command takes a secret as an argument, so all of them are recorded.

use clap::ArgMatches;
use wellhouse_model::Error;
use wellhouse_model::event::{Actor, ActorKind, Event};
use wellhouse_service::journal::Journal;

const READS: [&str; 3] = ["check", "list", "show"];
const LONGEST_COMMAND: usize = 400;

/// `None` for a command that changes nothing. `matches` are those of the whole command line.
pub(super) fn journal_for(matches: &ArgMatches) -> Option<Journal> {
    let (noun, rest) = matches.subcommand()?.1.subcommand()?;
    let (verb, flags) = rest.subcommand().filter(|(verb, _)| !READS.contains(verb))?;
    if flags.try_get_one("plan").is_ok_and(|is_plan| is_plan == Some(&true)) {
        return None;
    }
    let words = std::env::args_os()
        .skip_while(|word| word != "admin")
        .map(|word| word.to_string_lossy().into_owned());
    let journal = Journal::new(Event {
        call: Some(without_data_dir(words).join(" ").chars().take(LONGEST_COMMAND).collect()),
        ..Event::new(format!("{noun}.{verb}").replace('-', "_"), Actor::new(ActorKind::Operator, operator()))
    });
    // These write to many resources, and change none of them.
    Some(if ["authority", "key"].contains(&noun) { journal.apart_from_commits() } else { journal })
}

/// A project's members may read the event, and the machine's paths are not for them.
fn without_data_dir(mut words: impl Iterator<Item = String>) -> Vec<String> {
    let mut kept = Vec::new();
    while let Some(word) = words.next() {
        match word.strip_prefix("--data-dir") {
            Some("") => drop(words.next()),
            Some(_) => {}
            None => kept.push(word),
        }
    }
    kept
}

/// As the machine knows them. Whoever can run the command could also claim another name.
fn operator() -> String {
    let user = ["SUDO_USER", "USER"].into_iter().find_map(|name| std::env::var(name).ok());
    let user = user.unwrap_or_else(|| format!("uid{}", rustix::process::getuid().as_raw()));
    format!("{user}@{}", rustix::system::uname().nodename().to_string_lossy())
}

pub(super) fn as_failure(error: &anyhow::Error) -> Error {
    error.downcast_ref().map_or_else(|| Error::internal(error.to_string()), Error::duplicate)
}
