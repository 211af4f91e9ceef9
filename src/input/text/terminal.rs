//! What a terminal adds to output that is copied from it: prompts, pager marks and escapes.

use std::borrow::Cow;

/// How each pager's mark starts and ends.
const PAGERS: [(&str, &str); 6] = [
    ("--More--", ""),
    ("---(more", ")---"),
    ("---- More ----", ""),
    ("<--- More --->", ""),
    ("-- More --", ""),
    ("-- [Q quit", "]"),
];
const BACKSPACE: u8 = 8;
const ESCAPE: u8 = 0x1b;

/// The line as it stood on the screen once the pager had wiped its mark.
#[inline]
pub fn clean(line: &str) -> Cow<'_, str> {
    let has_controls = memchr::memchr2(BACKSPACE, ESCAPE, line.as_bytes()).is_some();
    if has_controls {
        return after_mark(&without_controls(line)).to_owned().into();
    }
    if line.trim_ascii_start().starts_with(['-', '<']) { after_mark(line) } else { line }.into()
}

fn without_controls(line: &str) -> String {
    let (mut shown, mut rest) = (String::new(), line.chars());
    while let Some(c) = rest.next() {
        if c == char::from(BACKSPACE) {
            shown.pop();
        } else if c == char::from(ESCAPE) && rest.as_str().starts_with('[') {
            // "D" moves the cursor back, which pagers do only to return to the margin.
            if rest.find(char::is_ascii_alphabetic) == Some('D') {
                shown.clear();
            }
        } else {
            shown.push(c);
        }
    }
    shown
}

fn after_mark(line: &str) -> &str {
    let text = line.trim_ascii_start();
    let after = |(start, end): &(&str, &str)| Some(text.strip_prefix(start)?.split_once(end)?.1);
    let Some(rest) = PAGERS.iter().find_map(after) else { return line };
    // A log that drops backspaces keeps the blanks that wiped the mark.
    let blanks = rest.len() - rest.trim_ascii_start().len();
    &rest[blanks.min(text.len() - rest.len() + 1)..]
}

/// The command, which may be empty, if `line` is the prompt of a shell or a router.
#[inline]
pub fn command(line: &str) -> Option<&str> {
    let after = match line.as_bytes().first()? {
        b'$' => line.strip_prefix("$ ")?,
        b'<' => line.split_once('>')?.1,
        // RouterOS shows its menu after the bracket.
        b'[' => line.split_once(']').filter(|it| !it.0.contains(['{', '"', ':', '/']))?.1,
        b'{' if line.starts_with("{master") || line.starts_with("{primary") => "",
        first if first.is_ascii_alphabetic() => {
            let at = line.bytes().position(|byte| b"#>$ \t|,;*".contains(&byte))?;
            line[at..].strip_prefix(['#', '>', '$']).filter(|_| at > 1)?
        }
        _ => return None,
    };
    let command = after.trim_start_matches(['#', '>', '$', ' ']).trim_ascii_end();
    let word = command.split(' ').next().unwrap_or_default();
    let is_name =
        word.len() > 1 && word.chars().all(|c| c.is_ascii_alphabetic() || "/->.".contains(c));
    (is_name || command.is_empty() && line.trim_ascii_end() != "[]").then_some(command)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pager_marks_and_colours_go_and_the_columns_stay() {
        let (back, wipe) = ("\x08".repeat(10), " ".repeat(10));
        for mark in [
            format!(" --More-- {back}{wipe}{back}"),
            format!(" --More--{}", &wipe[1..]),
            format!("  ---- More ----\x1b[42D{wipe}\x1b[42D"),
            "\x1b[7m--More--\x1b[27m\x1b[K".into(),
            "---(more 45%)---".into(),
        ] {
            assert_eq!(clean(&format!("{mark}*> a   b")), "*> a   b", "{mark:?}");
        }
    }

    #[test]
    fn a_prompt_is_told_from_status_codes_labels_and_json() {
        for prompt in [
            "edge#",
            "RP/0/RP0/CPU0:a#",
            "ops@a> ",
            "<HQ-a>",
            "[HQ]",
            "[ops@a] > ",
            "[a@b ~]# ",
            "a@b:~$ ",
        ] {
            assert_eq!(command(&format!("{prompt}show it")), Some("show it"), "{prompt}");
            assert_eq!(command(prompt), Some(""));
        }
        for line in
            ["B>* ::/0", "Vr>i 10.0.0.0/8", "Transit#2 10.0.0.0/8", "[]", "[1/0] via a", "[::1]:53"]
        {
            assert_eq!(command(line), None, "{line}");
        }
    }
}
