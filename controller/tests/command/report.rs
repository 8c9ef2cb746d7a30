//! `tidelab report`.

use quick_xml::events::Event;

use crate::common::{BENCH, Folder, assert_says, edited};

/// Each figure, which must be sound XML.
pub fn figures(page: &str) -> Vec<&str> {
    let figures: Vec<&str> = page
        .split("<figure>")
        .skip(1)
        .map(|rest| rest.split_once("<figcaption>").unwrap().0)
        .collect();
    for figure in &figures {
        let mut reader = quick_xml::Reader::from_str(figure);
        while reader.read_event().unwrap() != Event::Eof {}
        assert!(!figure.contains("NaN") && !figure.replace("info", "").contains("inf"));
    }
    figures
}

#[test]
fn it_has_the_figures_of_compare_and_loads_nothing() {
    let folder = Folder::with_ready_plans();
    folder.ok("run seixal-bay.toml --sim -o run.tidelab");
    folder.ok("report run.tidelab");
    let page = folder.read("run.html");
    let link = &folder.json("compare run.tidelab")["links"][0];
    let rmse = format!(
        ">{:.2}<",
        link["models"]["intertidal"]["rmse_db"].as_f64().unwrap()
    );
    assert_says(
        &page,
        &[
            link["verdict"].as_str().unwrap(),
            &rmse,
            "1260 of 1260",
            "CC BY 4.0",
            "lag of 34 min",
            "Recorded by tidelab 0.",
        ],
    );
    let figures = figures(&page);
    assert_says(
        &figures.concat(),
        &[
            "Water level (m)",
            "North (m)",
            "Signal (dBm)",
            "Residual (dB)",
            "Delivery (%)",
        ],
    );
    assert!(figures.len() == 10 && figures.iter().all(|figure| figure.contains("SIMULATED")));
    // Each packet has a dot. The legend has one, and the curve and its legend begin with one.
    assert_eq!(figures[2].matches("h.01").count(), 1260 + 3);
    assert!(
        page.split("href=\"")
            .skip(1)
            .all(|link| link.starts_with('#') || link.starts_with("data:"))
    );
    assert!(!page.contains("src=") && !page.contains("<script") && !page.contains("url("));
    assert_says(
        &folder.fails("report run.tidelab -o run.tidelab"),
        &["is left as it is"],
    );
}

#[test]
fn users_text_stays_text() {
    let name = "</title></svg><script>alert(1)</script>";
    let quoted = format!("{name:?}");
    let plan = edited(
        BENCH,
        &[
            ("\"bench\"", &quoted),
            ("nodes.right", &format!("nodes.{quoted}")),
            ("\"hello\"", &quoted),
        ],
    );
    let folder = Folder::with("plan.toml", plan);
    folder.ok("run plan.toml --sim -o run");
    folder.ok("report run -o page.html");
    let page = folder.read("page.html");
    assert!(
        !figures(&page).is_empty()
            && !page.contains("<script")
            && page.matches("&lt;script&gt;").count() > 8
    );
}

#[test]
fn a_log_with_no_plan_and_no_time_still_has_its_page() {
    let folder = Folder::with("log.csv", "rssi,distance_m\n-62,300\n-70,600\n-79,1200\n");
    folder.ok("import log.csv -o log");
    folder.ok("report log -o page.html");
    let page = folder.read("page.html");
    assert_says(
        &page,
        &[
            "There is no plan",
            "Signal over distance",
            "has no time column",
        ],
    );
    assert!(figures(&page).len() == 1 && !page.contains("SIMULATED"));
}
