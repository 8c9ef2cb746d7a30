//! `net plan` and `net study`.

use std::collections::{HashMap, HashSet};
use std::io::Read;
use std::process::Command;

use serde_json::{Value, json};

use crate::common::{Folder, assert_near, assert_says, disk, number, rows, shared, simulate};

const PLAN: &str = "net plan --links links.csv --flows flows.csv";

fn files(links: &str, flows: &str) -> Folder {
    let folder = Folder::with("links.csv", links);
    folder.write("flows.csv", flows);
    folder
}

#[test]
fn a_line_gets_the_schedule_that_one_would_write_by_hand() {
    let plan = files(
        "a,b\npier,mid\nmid,far\n",
        "source,period_slots\nfar,4\nmid,8\n",
    )
    .json(&format!("{PLAN} --gateways 1"));
    let cell = |cell: &Value| {
        ["slot", "channel_offset", "tx", "rx", "source"].map(|key| cell[key].clone())
    };
    assert_eq!(
        [&plan["schedulable"], &plan["gateways"], &plan["slotframe"]],
        [&json!(true), &json!(["pier"]), &json!(8)]
    );
    assert_eq!(
        json!(Vec::from_iter(
            plan["cells"].as_array().unwrap().iter().map(cell)
        )),
        json!([
            [0, 0, "far", "mid", "far"],
            [1, 0, "mid", "pier", "far"],
            [2, 0, "mid", "pier", "mid"],
            [4, 0, "far", "mid", "far"],
            [5, 0, "mid", "pier", "far"]
        ])
    );
}

#[test]
fn the_verdict_is_the_schedules_whatever_the_demand_test_says() {
    let star = files("hub,1\nhub,2\nhub,3\n", "1,2\n2,2\n3,4\n");
    let (_, said) = star.exits(0, PLAN);
    assert_says(
        &said,
        &[
            "Not schedulable",
            "the flow from 3",
            "the bottleneck is hub",
            "125 %",
        ],
    );
    let plan = star.json(PLAN);
    assert_eq!(
        json!([
            plan["schedulable"],
            plan["demand_test"]["passed"],
            plan["cells"],
            plan["failure"]["node"]
        ]),
        json!([false, true, [], "hub"])
    );
    let plan = files("g;r\nr;s\ns;1\ns;2\n", "1;8\n2;8\n2;16\n").json(&format!("{PLAN} --at g"));
    assert_eq!(
        [&plan["schedulable"], &plan["demand_test"]["passed"]],
        [true, false]
    );
}

#[test]
fn two_spellings_of_a_node_are_pointed_out() {
    let folder = files(
        "a,b\npier,buoy\nBuoy,boat\n",
        "source,period_slots\nboat,8\n",
    );
    let (_, said) = folder.exits(0, PLAN);
    assert_says(&said, &["\"buoy\" and \"Buoy\" are taken as two nodes"]);
}

#[test]
fn mistakes_name_their_place_and_fix() {
    let cases = [
        (
            "a,b\npier,buoy\npier\n",
            "buoy,8",
            "",
            ["links.csv:3", "lacks a cell"],
        ),
        (
            "to,pdr\nbuoy,0.9\n",
            "buoy,8",
            "",
            ["links.csv:1", "both ends"],
        ),
        (
            "a,b\n",
            "buoy,8",
            "",
            ["links.csv has no rows", "pier,buoy"],
        ),
        (
            "a,b,pdr\npier,buoy,95\n",
            "buoy,8",
            "",
            ["links.csv:2", "from 0 to 1"],
        ),
        (
            "pier,buoy",
            "source,period_slots\nbouy,8",
            "",
            ["flows.csv:2", "buoy"],
        ),
        (
            "pier,buoy",
            "buoy,0",
            "",
            ["flows.csv:1", "whole number of slots"],
        ),
        (
            "pier,buoy",
            "buoy,997\nbuoy,991",
            "",
            ["flows.csv:2", "powers of two"],
        ),
        (
            "pier,buoy",
            "buoy,8",
            " --gateways 2",
            ["flows.csv", "never a source"],
        ),
        (
            "pier,buoy",
            "buoy,8",
            " --at buoy",
            ["--at", "source of a flow"],
        ),
        (
            "{\"channels\": [11]}\nsrc,dst\n1,2",
            "1,8",
            "",
            ["links.csv", "pdr"],
        ),
    ];
    for (links, flows, more, words) in cases {
        assert_says(&files(links, flows).fails(&format!("{PLAN}{more}")), &words);
    }
    assert_says(
        &files("a,b\nb,c\n", "c,8").exits(0, PLAN).1,
        &["taken as the header"],
    );
}

#[test]
fn a_trace_is_judged_on_all_its_channels_and_both_ways() {
    let head = "{\"channels\": [11, 12]}\ndatetime,src,dst,channel,mean_rssi,pdr\n";
    let both = |ends: &str, rest: &str| {
        format!(
            "2018-01-11T16:33:07.000000,{ends},{rest}\n2018-01-11 16:33:07,{},{rest}\n",
            String::from_iter(ends.chars().rev())
        )
    };
    // 1 to 3 is good on one channel alone, 1 to 4 one way alone, and 3 to 4 is weak.
    let body = [
        both("1,2", ",None,1.0"),
        both("2,3", ",-70,0.95"),
        both("1,3", "11,-80,1.0"),
        both("3,4", ",-90,0.7"),
        "x,1,4,,-60,1.0\n".into(),
    ];
    let folder = files(&(head.to_owned() + &body.concat()), "4,16");
    assert_eq!(
        folder.json(&format!("{PLAN} --at 1"))["flows"][0]["route"],
        json!(["4", "3", "2", "1"])
    );
    assert_says(
        &folder.exits(0, PLAN).1,
        &["only weak links", "3 to 4 (70 %)"],
    );
    assert_eq!(
        folder.json(&format!("{PLAN} --at 1 --quality 0.9"))["failure"]["bottleneck"],
        "no-route"
    );
}

#[test]
fn a_recording_and_a_plan_give_their_links() {
    let (folder, _) = simulate(
        &(disk(&[(0.0, 0.0), (100.0, 0.0), (200.0, 0.0), (900.0, 0.0)])
            + "[[steps]]\nmode = 'beacon'\ninterval = '1 s'\nduration = '1 min'"),
    );
    folder.write("flows.csv", "n2,16");
    for links in ["run", "plan.toml"] {
        let plan = folder.json(&format!(
            "net plan --links {links} --flows flows.csv --at n0"
        ));
        assert_eq!(
            json!([plan["links"], plan["flows"][0]["route"]]),
            json!([2, ["n2", "n1", "n0"]])
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn it_plans_on_grenoble_over_links_that_the_trace_has() {
    let path = shared("data/k7/grenoble.k7.gz");
    let mut text = String::new();
    flate2::read::GzDecoder::new(std::fs::File::open(&path).unwrap())
        .read_to_string(&mut text)
        .unwrap();
    let mut channels = HashMap::<_, HashSet<_>>::new();
    for row in rows(text.split_once('\n').unwrap().1)
        .iter()
        .filter(|row| number(row, "pdr") >= 0.5)
    {
        channels
            .entry([row["src"].clone(), row["dst"].clone()])
            .or_default()
            .insert(row["channel"].clone());
    }
    let folder = Folder::with(
        "flows.csv",
        String::from_iter((4..44).map(|node| format!("{node},{}\n", 64 << (node % 2)))),
    );
    let plan = folder.json(&format!(
        "net plan --links {path} --flows flows.csv --gateways 2"
    ));
    println!(
        "{} links, {} cells, gateways {}",
        plan["links"],
        plan["cells"].as_array().unwrap().len(),
        plan["gateways"]
    );
    assert_eq!(
        json!([plan["schedulable"], plan["nodes"]]),
        json!([true, 44])
    );
    for cell in plan["cells"].as_array().unwrap() {
        let [tx, rx] = ["tx", "rx"].map(|end| cell[end].as_str().unwrap().to_owned());
        assert!(
            channels[&[tx.clone(), rx.clone()]].len() >= 8 && channels[&[rx, tx]].len() >= 8,
            "{cell}"
        );
    }
}

#[test]
#[ignore = "needs NetworkX"]
fn centralities_equal_networkxs() {
    let folder = Folder::new();
    let mut peer = Command::new("python3");
    let peer = peer
        .arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/networkx_peer.py"
        ))
        .current_dir(folder.path("."))
        .output()
        .unwrap();
    let graphs: Vec<HashMap<String, HashMap<String, f64>>> =
        serde_json::from_slice(&peer.stdout).expect("NetworkX runs");
    assert_eq!(graphs.len(), 19);
    for (place, measures) in graphs.iter().enumerate() {
        let source = measures["degree"].keys().min().unwrap();
        folder.write("flows.csv", format!("{source},128"));
        for (measure, scores) in measures {
            let plan = folder.json(&format!(
                "net plan --links links-{place}.csv --flows flows.csv --centralities --designation {measure}"
            ));
            assert_eq!(plan["nodes"], scores.len());
            plan["centralities"]
                .as_array()
                .unwrap()
                .iter()
                .for_each(|it| {
                    assert_near(&it[measure], scores[it["node"].as_str().unwrap()], 1e-9)
                });
            let best = scores
                .iter()
                .filter(|(node, _)| *node != source)
                .map(|(_, score)| *score)
                .fold(0.0, f64::max);
            assert!(scores[plan["gateways"][0].as_str().unwrap()] > best - 1e-9);
        }
    }
}

#[test]
fn a_study_draws_each_method_for_each_number_of_gateways() {
    let folder = Folder::new();
    assert_says(
        &folder.ok("net study --topologies 4 -o out"),
        &["in the thesis", "joint, EDF", "cut %"],
    );
    let curves = rows(&folder.read("out/curves.csv"));
    assert_eq!(curves.len(), 4 * 4 * 70);
    // 70 flows need two slots in each on average, so one gateway never takes them.
    let last = curves
        .iter()
        .filter(|row| row["flows"] == "70" && row["method"] == "joint, EDF");
    assert_eq!(
        [0, 3].map(|place| number(last.clone().nth(place).unwrap(), "schedulable_ratio")),
        [0.0, 1.0]
    );
    assert_says(
        &folder.read("out/index.html"),
        &["SIMULATED", "Gateways: 5."],
    );
    assert_says(
        &folder.fails("net study --density 0.001 --nodes 20 -o out"),
        &["unconnected", "--density"],
    );
}

#[test]
fn three_gateways_take_70_flows_in_99_of_100_networks() {
    let folder = Folder::new();
    folder.ok("net study --topologies 100 -o out");
    let curves = rows(&folder.read("out/curves.csv"));
    let point = curves.iter().find(|row| {
        row["flows"] == "70" && row["gateways"] == "3" && row["method"] == "joint, EDF"
    });
    assert!(
        number(point.unwrap(), "schedulable_ratio") >= 0.99,
        "{point:?}"
    );
}
