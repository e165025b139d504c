use super::kind::DatastoreKind;
use crate::contents::{DatabaseName, Login};
use crate::parameters::{Configuration, DEFAULT, Parameter, Values};
use crate::{Error, Result, Topic};

/// Gives a parameter's value by its name.
pub(super) type ValueOf<'a> = &'a dyn Fn(&str) -> String;

/// What an engine can do, and what it takes.
pub struct Capabilities {
    /// The product's name.
    pub title: &'static str,
    /// Those that list it.
    pub datastores: &'static [DatastoreKind],
    /// The series that `wellhouse engine install` can fetch.
    pub installable: &'static [&'static str],
    /// Those that a tenant may set, in any number of lists.
    pub(super) parameters: &'static [&'static [Parameter]],
    /// Says why the parameters do not go together.
    pub(super) conflict: fn(ValueOf) -> Option<String>,
    /// Its databases can be given extensions.
    pub has_extensions: bool,
    /// It sorts by the system's locales.
    pub(super) uses_locales: bool,
    /// A user can be given a database before that exists.
    pub grants_in_advance: bool,
    /// Single tables can be copied out of a backup.
    pub restores_tables: bool,
    /// The data of one series can be upgraded to any later one.
    pub(super) has_upgrades: bool,
    /// Whether a build opens data that a later one of its series has written. It is given the build's numbers.
    pub(super) opens_later_data: fn(&[u32]) -> bool,
    /// Completes "The database name 'x' …", if the engine would fail on it.
    pub(super) flaw_of_database_name: fn(&str) -> Option<&'static str>,
    /// Completes "The user 'x' …", likewise.
    pub(super) flaw_of_login: fn(&Login) -> Option<&'static str>,
}

impl Capabilities {
    pub fn check_database_name(&self, name: &DatabaseName) -> Result<()> {
        let flaw = (self.flaw_of_database_name)(name.as_str());
        flaw.map_or(Ok(()), |flaw| Err(Error::invalid(format!("The database name '{name}' {flaw}."))))
    }

    pub fn check_login(&self, login: &Login) -> Result<()> {
        let (flaw, name) = ((self.flaw_of_login)(login), login.name.as_str());
        flaw.map_or(Ok(()), |flaw| Err(Error::invalid(format!("The user '{name}' {flaw}."))))
    }

    /// Those that a tenant may set, by name.
    pub fn parameters(&self) -> impl Iterator<Item = &'static Parameter> + use<> {
        let mut all = Vec::from_iter(self.parameters.iter().copied().flatten());
        all.sort_by_key(|parameter| parameter.name);
        all.into_iter()
    }

    pub fn parameter(&self, name: &str) -> Result<&'static Parameter> {
        let found = self
            .parameters
            .iter()
            .copied()
            .flatten()
            .find(|parameter| parameter.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| {
            Error::invalid(format!("'{name}' is not a parameter of {} that can be set.", self.title))
                .about(Topic::Parameter)
        })
    }

    /// Returns `values` with `changes` on top, as those are spelled.
    pub fn change_values(&self, mut values: Values, changes: &Values) -> Result<Values> {
        for (name, value) in changes {
            let parameter = self.parameter(name)?;
            match value.trim().eq_ignore_ascii_case(DEFAULT) {
                true => values.remove(parameter.name),
                false => {
                    parameter.spell(value).map(|_| values.insert(parameter.name.to_owned(), value.clone()))?
                }
            };
        }
        Ok(values)
    }

    /// In the catalog's own spelling, which is the only one that may reach a server.
    pub fn for_server(&self, values: &Values) -> Values {
        let spelled = |name: &String| Some((name.clone(), self.parameter(name).ok()?.value(values, 0)));
        values.keys().filter_map(spelled).collect()
    }

    /// Checks that they suit each other, and the flavor.
    pub fn check_values_fit(&self, values: &Values, memory_mb: u64) -> Result<()> {
        let too_large = self.parameters().find(|parameter| !parameter.fits(values, memory_mb));
        let too_large = too_large.map(|Parameter { name, .. }| {
            format!("'{name}' would take more than the flavor's {memory_mb} MB.")
        });
        let value =
            |name: &str| self.parameter(name).map(|found| found.value(values, memory_mb)).unwrap_or_default();
        match too_large.or_else(|| (self.conflict)(&value)) {
            Some(message) => Err(Error::invalid(message).about(Topic::ParameterValue)),
            None => Ok(()),
        }
    }

    /// Those of `values` that take effect only at a start.
    pub fn start_values(&self, values: &Values) -> Values {
        let mut values = values.clone();
        values.retain(|name, _| self.parameter(name).is_ok_and(|parameter| parameter.needs_restart));
        values
    }

    /// Makes `values` the wanted ones. Those that need no restart become the running ones too.
    pub fn reconfigure(&self, configuration: &mut Configuration, values: Values) {
        let waiting = self.start_values(&values);
        let live = values.clone().into_iter().filter(|(name, _)| !waiting.contains_key(name));
        configuration.running = self.start_values(&configuration.running).into_iter().chain(live).collect();
        configuration.wanted = values;
    }
}
