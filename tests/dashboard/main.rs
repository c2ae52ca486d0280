//! The dashboard in headless Chromium, against a real cluster.

mod browser;

use enroute_test_support::{Cluster, NodeSpec, Origin, Reply, TOKEN, enroute, photo, until};
use serde_json::json;

use browser::Browser;

const QOS: &str = "[[qos]]\nprefix = '/photos/'\nversions = ['thumb']\nwithin = '25ms'\n\
                   [[qos]]\nprefix = '/gone/'\nwithin = '1ms'\npaths = ['/gone/a.jpg']\n";
const MARKUP: &str = "<b id=injected>&amp;</b>";

#[tokio::test]
async fn an_operator_sees_the_cluster_and_purges_by_keyboard() {
    let origin = Origin::start().await;
    origin.set("/photos/a.jpg", Reply::jpeg(photo(400, 300, 90)));
    origin.set("/b.css", Reply::cacheable("b"));
    let cluster = Cluster::builder(enroute!().token(TOKEN), &origin).chain(&["top", "edge"]);
    let cluster = cluster.node(NodeSpec::new("other").under("top")).append(QOS);
    let (browser, mut cluster) = tokio::join!(Browser::start(), cluster.start());
    let Some(mut browser) = browser else { return };
    for target in ["/photos/a.jpg?as=thumb"; 30].into_iter().chain(["/b.css"; 10]) {
        cluster.get("edge", target).await.ok();
    }
    cluster.ask(&["replan"]).await;

    log_in(&mut browser, &cluster).await;
    see_the_cluster(&mut browser, &cluster).await;
    explain_objects(&mut browser).await;
    purge(&mut browser, &cluster).await;
    switch_themes(&mut browser).await;
    plot_a_spike(&mut browser).await;
    assert_eq!(browser.complaints, [""; 0]);

    cluster.kill_node("other");
    browser.sees("#problems", "Out of touch: other").await;
    browser.sees("#tree .down", "other").await;
    cluster.kill_coordinator();
    browser.sees("#problems", "Not live").await;
}

async fn log_in(browser: &mut Browser, cluster: &Cluster) {
    browser.open(&cluster.coordinator().url("/")).await;
    browser.until("document.activeElement.id == 'token' && $('#main').hidden").await;
    browser.enter("wrong").await;
    browser.sees("#login", "refused that token").await;
    browser.enter(TOKEN).await;
    browser.sees("#headline", "3 of 3 nodes up").await;
    browser.complaints.retain(|complaint| !complaint.contains("401"));
}

async fn see_the_cluster(browser: &mut Browser, cluster: &Cluster) {
    browser.sees("#figures", "of optimal").await;
    let verdicts = browser.value("$$('#qos li b').map(it => it.innerText)").await;
    assert_eq!(verdicts, json!(["met", "unmet"]));
    let live = "$('[data-key=edge]').innerText.includes('% hit') && $$('#tree .link.flow').length > 0 \
                && $$('#plot .series').filter(it => it.getAttribute('d')).length == 3";
    let mut misses = 0..;
    until("traffic shows", async || {
        cluster.get("edge", &format!("/b.css?{}", misses.next().unwrap())).await.ok();
        browser.value(live).await == true
    })
    .await;

    browser.tab_to("#tree button").await;
    browser.press("ArrowDown").await;
    browser.sees("#node", &cluster.node("edge").address.to_string()).await;
}

async fn explain_objects(browser: &mut Browser) {
    browser.sees("#object", "/photos/a.jpg has").await;
    browser.sees("#object .prose", "a latency bound depends on it").await;
    browser.until("$$('#object .chip').some(it => it.innerText == 'thumb')").await;
    browser.until("$$('#object .link.carries').length >= 2").await;

    browser.tab_to("#path").await;
    browser.enter("/nobody-asked").await;
    browser.sees("#object", "/nobody-asked has no assigned copy").await;
    browser.tab_to("#hottest a").await;
    browser.press("ArrowDown").await;
    browser.press("Enter").await;
    browser.sees("#object", "/b.css has").await;
}

async fn purge(browser: &mut Browser, cluster: &Cluster) {
    browser.tab_to("#purge-target").await;
    browser.enter("/b.css").await;
    browser.sees("#purge-outcome", "gone from 3 nodes").await;
    browser.sees("#updates", "applied by 3 of 3 nodes").await;
    assert_eq!(cluster.ask(&["status"]).await["updates"][0]["target"], "/b.css");

    cluster.ask(&["update", "/photos/a.jpg"]).await;
    browser.until(r"/crossed (\d) of \1 links/.test($('#updates').innerText)").await;
    let tag = MARKUP.replace(' ', "/");
    cluster.ask(&["purge", "--tag", &tag]).await;
    browser.sees("#updates", &tag).await;
}

async fn plot_a_spike(browser: &mut Browser) {
    let runs_off = |spike| {
        format!(
            "import('./plot.js').then(plot => {{
                plot.showPlot([...Array(40).keys()].map(at => ({{time_ms: 2000 * at,
                    measured_ms: at == {spike} ? 9000 : 12, predicted_ms: 11, lower_bound_ms: 10}})));
                return $('#plot').innerText.includes('off the scale');
            }})"
        )
    };
    assert_eq!(browser.value(&runs_off(0)).await, true);
    assert_eq!(browser.value(&runs_off(39)).await, false, "a present one is shown whole");
}

async fn switch_themes(browser: &mut Browser) {
    let is_dark = r"getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 64";
    assert_eq!(browser.value(is_dark).await, false);
    let dark = json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]});
    browser.call("Emulation.setEmulatedMedia", dark).await;
    browser.until(is_dark).await;
    browser.until("$('#dark').ariaPressed == 'true'").await;
    browser.tab_to("#dark").await;
    browser.press("Enter").await;
    browser.until(&format!("!({is_dark})")).await;
}

#[tokio::test]
async fn a_hundred_nodes_fit_and_no_other_site_can_purge() {
    let origin = Origin::start().await;
    origin.set("/page", Reply::new(200, "<p>another site").header("content-type", "text/html"));
    let mut cluster = Cluster::builder(enroute!(), &origin);
    for region in (0..10).map(|n| format!("region-{n}")) {
        cluster = cluster.node(NodeSpec::new(&region));
        for edge in 0..9 {
            cluster = cluster.node(NodeSpec::new(&format!("{region}-edge-{edge}")).under(&region));
        }
    }
    let (browser, mut cluster) = tokio::join!(Browser::start(), cluster.start_coordinator());
    let Some(mut browser) = browser else { return };
    cluster.start_node("region-0").await;

    browser.open(&cluster.coordinator().url("/")).await;
    browser.sees("#headline", "1 of 100 nodes up").await;
    let apart = "$$('#tree button').map(it => it.getBoundingClientRect()).filter((a, _, all) => \
                 all.every(b => a == b || a.right <= b.left || b.right <= a.left \
                 || a.bottom <= b.top || b.bottom <= a.top)).length";
    assert_eq!(browser.value(apart).await, 100);
    browser.tab_to("#tree button").await;
    browser.press("End").await;
    browser.sees("#node", "region-9-edge-8").await;
    browser.until("$('#tree').scrollTop > 0").await;
    browser.resize(400, 800).await;
    browser.until("document.documentElement.scrollWidth <= innerWidth").await;

    cluster.replace_appended(&format!("{MARKUP:?} = 1")).await;
    browser.sees("#problems", MARKUP).await;
    assert_eq!(browser.value("$$('#injected').length").await, 0);
    assert_eq!(browser.complaints, [""; 0]);

    let purge = cluster.coordinator().url("/api/purge");
    browser.open(&format!("{}/page", origin.url())).await;
    // A body of no type is the one that a browser sends without asking first.
    let send = format!(
        r#"fetch({purge:?}, {{method: 'POST', mode: 'no-cors', body: new Blob(['{{"all": true}}'])}})
           .then(answer => answer.type)"#
    );
    assert_eq!(browser.value(&send).await, "opaque", "the request was sent and answered");
    assert_eq!(cluster.ask(&["status"]).await["sequence"], 0);
}

#[tokio::test]
async fn a_dialects_url_is_explained_with_its_recipes() {
    let origin = Origin::start().await;
    origin.set("/a.jpg", Reply::jpeg(photo(400, 300, 90)));
    let cluster = Cluster::builder(enroute!(), &origin).chain(&["edge"]);
    let cluster = cluster.append("[[dialect]]\nkind = 'imgix'\nunsigned = true");
    let (browser, cluster) = tokio::join!(Browser::start(), cluster.start());
    let Some(mut browser) = browser else { return };
    let url = "/a.jpg?w=90&h=60&fit=crop&fm=webp";
    for _ in 0..10 {
        cluster.get("edge", url).await.ok();
    }
    cluster.ask(&["replan"]).await;

    browser.open(&cluster.coordinator().url("/")).await;
    browser.sees("#object .prose", "w=90,h=60,fit=cover").await;
    browser.sees("#object .chip", "90×60 webp").await;
    browser.tab_to("#path").await;
    browser.enter(url).await;
    browser.sees("#object", "which is assigned to edge").await;
    assert_eq!(browser.complaints, [""; 0]);
}
