//! Rules for text that a user gives a resource, and that clients later print to a terminal.

use crate::{Error, Result};

/// For a name that is being given. What an earlier release has stored is not checked.
pub fn check_name(noun: &str, name: &str) -> Result<()> {
    if name.contains(char::is_control) || !name.is_empty() && name.trim().is_empty() {
        return Err(Error::invalid(format!("The {noun} cannot have control characters, or be only spaces.")));
    }
    Ok(())
}

/// Likewise, for a text that can have several lines.
pub fn check_description(noun: &str, text: &str) -> Result<()> {
    if text.contains(|c: char| c.is_control() && !"\t\r\n".contains(c)) {
        return Err(Error::invalid(format!(
            "The {noun} cannot have control characters other than tabs and line ends."
        )));
    }
    Ok(())
}
