//! Writing elements, indented or on one line.

use quick_xml::escape::escape;

/// Appends a document to a string. Element names are the caller's constants and are not escaped.
pub(crate) struct Writer<'a> {
    out: &'a mut String,
    compact: bool,
    depth: usize,
}

impl Writer<'_> {
    /// A whole document, with its declaration. Only the indented form ends with a line break.
    pub fn document(
        out: &mut String,
        compact: bool,
        namespace: &str,
        root: &str,
        contents: impl FnOnce(&mut Writer),
    ) {
        let mut writer = Writer {
            out,
            compact,
            depth: 0,
        };
        writer
            .out
            .push_str(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
        writer.new_line();
        writer
            .out
            .extend(["<", root, " xmlns=\"", namespace, "\">"]);
        writer.close_after(root, contents);
        writer.new_line();
    }

    /// An element that holds others.
    #[inline]
    pub fn element(&mut self, name: &str, contents: impl FnOnce(&mut Writer)) {
        self.start_tag(name);
        self.close_after(name, contents);
    }

    /// An element that holds text.
    #[inline]
    pub fn text(&mut self, name: &str, text: &str) {
        self.leaf(name, |out| out.push_str(&escape(text)));
    }

    /// An `xs:boolean`.
    #[inline]
    pub fn boolean(&mut self, name: &str, value: bool) {
        self.leaf(name, |out| {
            out.push_str(if value { "true" } else { "false" })
        });
    }

    /// An `xs:integer`.
    #[inline]
    pub fn integer(&mut self, name: &str, value: impl Into<i64>) {
        let value = value.into();
        self.leaf(name, |out| {
            if value < 0 {
                out.push('-');
            }
            push_digits(out, value.unsigned_abs());
        });
    }

    /// An `xs:hexBinary`, in upper case.
    #[inline]
    pub fn hex(&mut self, name: &str, octets: &[u8]) {
        self.leaf(name, |out| {
            let nibbles = octets.iter().flat_map(|octet| [octet >> 4, octet & 0xF]);
            out.extend(nibbles.map(|n| char::from(if n < 10 { b'0' + n } else { b'A' + n - 10 })));
        });
    }

    #[inline]
    fn leaf(&mut self, name: &str, value: impl FnOnce(&mut String)) {
        self.start_tag(name);
        value(self.out);
        self.end_tag(name);
    }

    #[inline]
    fn close_after(&mut self, name: &str, contents: impl FnOnce(&mut Writer)) {
        self.depth += 1;
        contents(self);
        self.depth -= 1;
        self.new_line();
        self.end_tag(name);
    }

    #[inline]
    fn start_tag(&mut self, name: &str) {
        self.new_line();
        self.out.push('<');
        self.out.push_str(name);
        self.out.push('>');
    }

    #[inline]
    fn end_tag(&mut self, name: &str) {
        self.out.push_str("</");
        self.out.push_str(name);
        self.out.push('>');
    }

    #[inline]
    fn new_line(&mut self) {
        if !self.compact {
            self.out.push('\n');
            self.out.extend(std::iter::repeat_n("  ", self.depth));
        }
    }
}

/// `write!` would cost more than the element around the number.
fn push_digits(out: &mut String, value: u64) {
    if value >= 10 {
        push_digits(out, value / 10);
    }
    out.push(char::from(b'0' + (value % 10) as u8));
}
