use serde::{Deserialize, Serialize};

/// The numbers that a version begins with, by which versions are ordered.
pub fn version_numbers(version: &str) -> Vec<u32> {
    version.split(['.', '-']).map_while(|part| part.parse().ok()).collect()
}

/// The numbers of a build's version, in a form that is cheap to report. Missing ones are 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Version([u32; 3]);

impl Version {
    /// It ignores whatever follows the numbers, as in `15.18 (Debian 15.18-1)`.
    pub fn of(text: &str) -> Option<Self> {
        let numbers = version_numbers(text.split(' ').next()?);
        (numbers.len() > 1).then(|| Self(std::array::from_fn(|at| numbers.get(at).copied().unwrap_or(0))))
    }

    pub fn is_of_series(self, series: &str) -> bool {
        self.0.starts_with(&version_numbers(series))
    }

    /// With as many numbers as `other` has, and with its ending.
    pub fn spelled_like(self, other: &str) -> String {
        let numbers = self.0.iter().take(version_numbers(other).len().max(2)).map(u32::to_string);
        let ending = other.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        Vec::from_iter(numbers).join(".") + ending
    }
}

#[test]
fn a_version_is_spelled_as_its_engine_does() {
    let spelled = |text, other| Version::of(text).map(|version| version.spelled_like(other));
    assert_eq!(spelled("15.19 (Debian 15.19-0+deb12u1)", "15.18").unwrap(), "15.19");
    assert_eq!(spelled("10.11.20-MariaDB-0+deb12u1-log", "10.11.9-MariaDB").unwrap(), "10.11.20-MariaDB");
    assert_eq!(spelled("19beta1", "18.6"), None);
}
