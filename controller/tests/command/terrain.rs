//! Links over terrain, and `link design`.

use crate::common::{Folder, assert_says, edited, number, rows};

#[test]
fn seixal_bay_has_the_shape_of_the_thesis() {
    let folder = Folder::with_ready_plans();
    folder.ok("run seixal-bay.toml --sim -o run");
    let mut bins = rows(&folder.ok("compare run --bins=30min"));
    bins.retain(|bin| number(bin, "received") > 20.0);
    bins.sort_by(|one, other| {
        number(one, "water_level_m").total_cmp(&number(other, "water_level_m"))
    });
    let swing = number(&bins[0], "mean_rssi_dbm") - number(&bins[bins.len() - 1], "mean_rssi_dbm");
    let reflection =
        &folder.json("check seixal-bay.toml --start 2019-11-23T05:00")["links"][0]["reflection"];
    let [near, far, dry] =
        ["nearest_m", "farthest_m", "dry_ratio"].map(|key| reflection[key].as_f64().unwrap());
    println!("Seixal Bay: {swing:.1} dB stronger at low water; {reflection}");
    assert!(swing > 10.0 && far - near > 50.0 && (0.1..0.9).contains(&dry));
    // The recording has the terrain.
    std::fs::remove_file(folder.path("seixal-bay-terrain.csv")).unwrap();
    assert_eq!(
        folder.json("compare run")["links"][0]["explained_by"],
        "intertidal"
    );
}

const FLAT: &str = r#"
region = "none"
site = { permittivity = 81 }
radio = { frequency = "868 MHz", power = "16.5 dBm" }
nodes.gateway = { position = [0, 0], height = "4 m" }
nodes.platform = { position = [0, 0.0066925], height = "0.5 m", mount = "grounding", ground = "-0.5 m" }
terrain = [{ between = ["gateway", "platform"], file = "ground.csv", levels = "model.csv" }]
steps = [{ mode = "ping", from = "gateway", every = "1 min", count = 2 }]
"#;

/// The thesis's two cases at 745 m: 4 and 0.5 m over water, and 6 and 2 m over mud.
#[test]
fn a_hydrodynamic_model_floods_and_dries_the_path() {
    let folder = Folder::with("plan.toml", FLAT);
    folder.write("ground.csv", "distance_m,depth_m\n0,2\n400,2\n745,2\n");
    let rows = [
        "00:00Z,0,0,0",
        "01:00Z,0,0,0",
        "02:00Z,-99,-99,-99",
        "03:00Z,-99,-99,-99",
    ];
    folder.write(
        "model.csv",
        format!(
            "time,a,b,c\n{}",
            rows.map(|row| format!("2025-01-01T{row}\n")).concat()
        ),
    );
    let signal = |start: &str| {
        folder.json(&format!("check plan.toml --start 2025-01-01T{start}"))["links"][0]["weakest_dbm"].as_f64()
    };
    assert!(
        (signal("00:10").unwrap() + 89.3).abs() < 0.2
            && (signal("02:10").unwrap() + 77.1).abs() < 0.2
    );
    assert_eq!(signal("03:10"), None);
    folder.write("ground.csv", "distance_m,depth_m\n0,2\n745,2\n");
    assert_says(
        &folder.fails("check plan.toml"),
        &["model.csv", "3 points", "has 2"],
    );
}

#[test]
fn a_design_gives_the_heights_of_the_thesis() {
    let call = "link design --frequency 2.4GHz --distance 200m --heights 2m..4m --tide-range 2m --model two-ray-simple";
    let folder = Folder::new();
    let figure = |value: &serde_json::Value| value.as_f64().unwrap();
    let best = folder.json(call);
    assert!(
        (figure(&best["heights_m"][0]) - 2.29).abs() < 0.02
            && (figure(&best["mean_loss_db"]) - 82.5).abs() < 0.06
    );
    assert!((figure(&best["tallest"]["mean_loss_db"]) - 87.2).abs() < 0.1);
    assert!(
        (figure(&folder.json(&format!("{call} --antennas 2 --keep 4m"))["heights_m"][1]) - 3.21)
            .abs()
            < 0.02
    );
    let boat = "link design --frequency 2.4GHz --distance 50m --heights 4.4..4.4 --tide-range 0 --floating-height 0.17";
    let (_, text) = folder.exits(0, &format!("{boat} --model two-ray-simple"));
    assert_says(&text, &["last null at 12.0 m", "good range from 18.5"]);
}

#[test]
fn a_design_over_the_sites_tide_ends_the_outages_that_check_foresees() {
    let plan = r#"
        region = "none"
        site.tide = "ticon/cascais-209-prt-uhslc_fd"
        radio = { kind = "wifi", frequency = "2412 MHz", power = "-8 dBm" }
        nodes.pier = { position = [38.645, -9.101], height = "6 m" }
        nodes.buoy = { position = [38.6468, -9.101], height = "2 m", mount = "floating" }
        steps = [{ mode = "ping", from = "pier", every = "1 min", duration = "25 h" }]"#;
    let folder = Folder::with("tall.toml", plan);
    let design =
        folder.json("link design tall.toml --heights 2m..6m --minimise outage --from 2019-11-26 --to 2019-11-27T01:00");
    folder.write(
        "best.toml",
        edited(plan, &[("6 m", &format!("{} m", design["heights_m"][0]))]),
    );
    let outages = |name| {
        folder.json(&format!("check {name}.toml --start 2019-11-26"))["links"][0]["outages"]
            .as_array()
            .unwrap()
            .len()
    };
    assert!(
        design["outage_ratio"] == 0.0 && design["tallest"]["outage_ratio"].as_f64() > Some(0.1),
        "{design}"
    );
    assert!(outages("best") == 0 && outages("tall") > 1);
}

#[test]
fn a_profile_may_have_units_thousands_and_totals_as_a_spreadsheet_saves_them() {
    let loss = |profile: &str| {
        let options = "--frequency 868MHz --distance 1745m --tx-height 4m --rx-height 3m";
        Folder::with("ground", profile).json(&format!("link predict --terrain ground {options}"))["path_loss_db"].take()
    };
    let plain = loss("distance_m,elevation_m\n0,1.5\n1200,0.25\n1745,0.75\n");
    for profile in [
        "distance;elevation\nm;cm\n0;150\n1.200;25,0\n1.745;75\nTotal;250\n",
        "distance,elevation\n0 m,1.5 m\n1.2 km,25 cm\n\"1,745 m\",0.75 m\n",
    ] {
        assert_eq!(loss(profile), plain, "{profile}");
    }
    assert_ne!(
        loss("distance_m,elevation_m\n0,1.5\n1.2,0.25\n1745,0.75\n"),
        plain
    );
}
