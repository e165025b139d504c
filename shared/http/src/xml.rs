//! Writes a JSON reply as OpenStack's XML.
//!
//! The one top-level field is the root element. Scalars become attributes, objects become children,
//! and a list becomes a child that holds one element per member, named in the singular. Top-level
//! `links` move inside the root, and nulls are left out.

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesEnd, BytesStart, BytesText, Event};
use serde_json::Value;

/// Where one API's XML departs from the rules above.
pub struct XmlStyle {
    pub namespace: &'static str,
    /// Scalars that are children with text.
    pub text_fields: &'static [&'static str],
    /// Lists whose members have some other name than the list's without its `s`.
    pub members: &'static [(&'static str, &'static str)],
    /// Lists whose members stand directly in the parent.
    pub bare_lists: &'static [&'static str],
    /// Objects whose keys are users' text, and the name of an entry: `<meta key="k">v</meta>`.
    pub maps: &'static [(&'static str, &'static str)],
    /// The declarations for prefixes that fields have.
    pub prefixes: &'static [(&'static str, &'static str)],
}

impl XmlStyle {
    pub const PLAIN: Self =
        Self { namespace: "", text_fields: &[], members: &[], bare_lists: &[], maps: &[], prefixes: &[] };

    pub(crate) fn write(&self, document: &Value) -> String {
        let mut events = vec![Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None))];
        // Elements are in the order of their names, whatever order the JSON has.
        let mut document = document.clone();
        document.sort_all_objects();
        let mut fields = document.as_object().into_iter().flatten();
        if let Some((name, root)) = fields.find(|(name, _)| *name != "links" && !name.ends_with("_links")) {
            let mut start = BytesStart::new(name.as_str());
            start.push_attribute(("xmlns", self.namespace));
            start.extend_attributes(self.prefixes.iter().copied());
            self.element(&mut events, start, name, root, document.get("links"));
        }
        let mut writer = Writer::new(Vec::new());
        for event in events {
            // Writing to memory cannot fail.
            let _ = writer.write_event(event);
        }
        String::from_utf8_lossy(&writer.into_inner()).into_owned()
    }

    fn child<'a>(&self, events: &mut Vec<Event<'a>>, name: &'a str, value: &'a Value) {
        match value {
            Value::Null => {}
            Value::Array(members) if self.bare_lists.contains(&name) => self.members(events, name, members),
            _ => self.element(events, BytesStart::new(name), name, value, None),
        }
    }

    fn members<'a>(&self, events: &mut Vec<Event<'a>>, list: &'a str, members: &'a [Value]) {
        let irregular = self.members.iter().find(|(name, _)| *name == list).map(|(_, member)| *member);
        let name = irregular.or(list.strip_suffix('s')).unwrap_or("item");
        members.iter().for_each(|member| self.child(events, name, member));
    }

    fn element<'a>(
        &self,
        events: &mut Vec<Event<'a>>,
        mut start: BytesStart<'a>,
        name: &'a str,
        value: &'a Value,
        links: Option<&'a Value>,
    ) {
        let mut inside = Vec::new();
        if let Some(text) = scalar(value) {
            // A parser would turn a bare carriage return into a line feed.
            let escaped = quick_xml::escape::escape(text).replace('\r', "&#13;");
            inside.push(Event::Text(BytesText::from_escaped(escaped)));
        }
        let entry = self.maps.iter().find(|(map, _)| *map == name).map(|(_, entry)| *entry);
        for (field, value) in value.as_object().into_iter().flatten() {
            if let Some(entry) = entry {
                let start = BytesStart::new(entry).with_attributes([("key", carried(field).as_str())]);
                self.element(&mut inside, start, entry, value, None);
                continue;
            }
            match scalar(value).filter(|_| !self.text_fields.contains(&field.as_str())) {
                Some(text) => start.push_attribute((field.as_str(), text.as_str())),
                None => self.child(&mut inside, field, value),
            }
        }
        self.members(&mut inside, name, value.as_array().map_or(&[], Vec::as_slice));
        self.child(&mut inside, "links", links.unwrap_or(&Value::Null));

        if inside.is_empty() {
            events.push(Event::Empty(start));
        } else {
            events.push(Event::Start(start));
            events.extend(inside);
            events.push(Event::End(BytesEnd::new(name)));
        }
    }
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        // Python clients compare with these spellings.
        Value::Bool(true) => Some("True".into()),
        Value::Bool(false) => Some("False".into()),
        Value::Number(number) => Some(number.to_string()),
        Value::String(text) => Some(carried(text)),
        Value::Null | Value::Array(_) | Value::Object(_) => None,
    }
}

fn carried(text: &str) -> String {
    text.replace(|character| !is_xml_character(character), "\u{FFFD}")
}

/// XML 1.0 cannot carry the others, even as references.
pub(crate) fn is_xml_character(character: char) -> bool {
    matches!(character, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;
    use serde_json::json;

    use super::*;

    const STYLE: XmlStyle = XmlStyle { namespace: "urn:test", text_fields: &["message"], ..XmlStyle::PLAIN };

    #[test]
    fn a_page_is_written_with_its_links_inside() {
        let links = json!([{"rel": "next", "href": "/users?marker=a&limit=1"}]);
        let page = json!({"users": [{"name": "a", "databases": [], "host": null}], "links": links, "users_links": links});
        assert_eq!(
            STYLE.write(&page),
            r#"<?xml version="1.0" encoding="UTF-8"?><users xmlns="urn:test"><user name="a"><databases/></user><links><link href="/users?marker=a&amp;limit=1" rel="next"/></links></users>"#
        );
    }

    #[test]
    fn any_text_comes_back_from_xml_as_it_went_in() {
        #[derive(Debug, Deserialize, PartialEq)]
        struct Thing {
            name: String,
            message: String,
            tags: Vec<String>,
        }
        let segments = [
            "<", ">", "&", "\"", "'", "]]>", "<!--", "&amp;", "&#0;", "\r\n", "\r", "\t", " ", "é", "𝄞", "a",
        ];
        let mut random = fastrand::Rng::with_seed(7);
        let mut text =
            || (0..random.usize(0..12)).map(|_| random.choice(segments).unwrap()).collect::<String>();
        for _ in 0..2000 {
            // Space around an element's text is layout, so these end in letters.
            let thing =
                Thing { name: text(), message: format!("a{}z", text()), tags: vec![format!("a{}z", text())] };
            let xml = STYLE
                .write(&json!({"thing": {"name": thing.name, "message": thing.message, "tags": thing.tags}}));
            let read: std::collections::BTreeMap<String, Thing> =
                crate::input::read(xml.as_bytes(), None, true).unwrap();
            assert_eq!(read["thing"], thing, "{xml}");
        }
    }

    #[test]
    fn a_character_that_xml_lacks_is_replaced() {
        assert!(STYLE.write(&json!({"thing": {"name": "a\u{1}b"}})).contains("name=\"a\u{FFFD}b\""));
    }
}
