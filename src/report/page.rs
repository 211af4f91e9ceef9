//! The frame and style of an HTML page that loads nothing and runs nothing.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::chart::Chart;

pub fn page(title: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy"
                    content="default-src 'none'; style-src 'unsafe-inline'";
                title { (title) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body { h1 { (title) } (body) }
        }
    }
}

pub fn figure(caption: &str, chart: &Chart) -> Markup {
    html! { figure { figcaption { (caption) } (chart.svg()) } }
}

pub fn sheet<R: AsRef<[String]>>(
    (header, rows): (impl AsRef<[&'static str]>, impl IntoIterator<Item = R>),
) -> Markup {
    html! {
        .scroll {
            table {
                thead { tr { @for name in header.as_ref() { th { (name) } } } }
                tbody {
                    @for row in rows {
                        tr { @for (cell, name) in row.as_ref().iter().zip(header.as_ref()) { td data-column=(name) { (cell) } } }
                    }
                }
            }
        }
    }
}
