//! As much XML as lattice files need. Real files are often not well-formed, so elements are searched for, not parsed.

/// `text` made safe as the content of an XML or HTML element or attribute.
pub fn escape_xml(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\t' | '\n' => escaped.push(character),
            // XML has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// The trimmed, unescaped text that follows the first `<name>` in `xml`, up to the next tag.
pub fn xml_element(xml: &str, name: &str) -> Option<String> {
    let (_, rest) = xml.split_once(&format!("<{name}>"))?;
    let text = rest.split('<').next()?.trim();
    Some(text.replace("&lt;", "<").replace("&gt;", ">").replace("&quot;", "\"").replace("&amp;", "&"))
}

/// A document of one element with these children.
pub(super) fn document(root: &str, children: &[(&str, String)]) -> String {
    let body: String = children.iter().map(|(name, text)| format!("<{name}>{}</{name}>", escape_xml(text))).collect();
    let name = root.split(' ').next().unwrap_or(root);
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?><{root}>{body}</{name}>")
}
