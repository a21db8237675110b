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

/// An XML element that is being written.
#[derive(Clone, Debug)]
pub struct Element {
    /// The name, with any attributes.
    tag: &'static str,
    content: String,
}

impl Element {
    /// An empty element.
    pub fn new(tag: &'static str) -> Self {
        Self { tag, content: String::new() }
    }

    /// Appends text.
    #[must_use]
    pub fn text(mut self, text: impl ToString) -> Self {
        self.content += &escape_xml(&text.to_string());
        self
    }

    /// Appends an element.
    #[must_use]
    pub fn child(mut self, child: Self) -> Self {
        self.content += &child.markup();
        self
    }

    /// Appends an element that holds just `text`.
    #[must_use]
    pub fn with(self, tag: &'static str, text: impl ToString) -> Self {
        self.child(Self::new(tag).text(text))
    }

    /// The document with this root.
    pub(super) fn document(&self) -> String {
        format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>{}", self.markup())
    }

    fn markup(&self) -> String {
        let name = self.tag.split(' ').next().unwrap_or(self.tag);
        format!("<{}>{}</{name}>", self.tag, self.content)
    }
}
