use super::*;

/// The fields that go upstream for a `GET` from `sender`, and who the client is taken to be.
fn accepted(request: &str, sender: &str) -> (HeaderMap, String) {
    let mut headers = fields(request);
    let sender = Sender::new(Audience::Client, sender.parse().unwrap(), false);
    let trusted = ["10.0.0.0/8".parse().unwrap()];
    let client = accept_request(&Method::GET, &mut headers, &sender, &trusted);
    (headers, client.to_string())
}

#[test]
fn a_clients_claims_and_hop_by_hop_fields_end_here() {
    let (headers, client) = accepted(
        "connection: X-Hop\nx-hop: 1\nte: trailers\nupgrade: h2c\nproxy-authorization: a\n\
         enroute-sequence: 9\nx-forwarded-for: 10.1.1.1\nx-forwarded-proto: https\n\
         x-forwarded-host: evil.test\nx_forwarded_host: evil.test\nforwarded: host=evil.test\n\
         x-original-url: /admin\nx-http-method-override: DELETE\naccept: */*",
        "::ffff:192.0.2.1",
    );
    assert_eq!(headers, fields("accept: */*\nx-forwarded-for: 192.0.2.1\nx-forwarded-proto: http"));
    assert_eq!(client, "192.0.2.1");
}

#[test]
fn a_trusted_proxy_is_believed_on_the_client_but_not_on_the_target() {
    let chain = "x-forwarded-for: \"forged, 203.0.113.9, 192.0.2.1, 10.0.0.2";
    let (headers, client) = accepted(
        &format!("{chain}\nx-forwarded-proto: https\nx-forwarded-host: evil.test"),
        "10.0.0.1",
    );
    assert_eq!(headers, fields(&format!("{chain}, 10.0.0.1\nx-forwarded-proto: https")));
    assert_eq!(client, "192.0.2.1");
}

#[test]
fn a_network_is_an_address_with_an_optional_prefix() {
    for good in ["10.0.0.1", "0.0.0.0/0", "::/0", "2001:db8::/32"] {
        assert!(good.parse::<Network>().is_ok(), "{good}");
    }
    for bad in ["10.0.0.0/33", "10.0.0.0/", "proxy.test"] {
        assert!(bad.parse::<Network>().is_err(), "{bad}");
    }
}

#[test]
fn a_node_knows_a_request_that_it_has_sent() {
    let (edge, region) = (Hop::new("edge"), Hop::new("region"));
    let mut request = fields("via: 1.1 edge");
    assert!(!edge.is_loop(&request));
    edge.forward(&mut request);
    assert!(edge.is_loop(&request) && !region.is_loop(&request));
    assert!(region.is_loop(&fields(&"via: 1.1 proxy\n".repeat(40))));
}

#[test]
fn a_response_gains_a_date_and_via() {
    let mut response = fields("transfer-encoding: chunked\ncontent-length: 5\nvia: 1.1 top");
    Hop::new("edge").receive(&mut response, EXCHANGE.wall);
    assert_eq!(response, fields(&format!("date: {DATE}\nvia: 1.1 top, 1.1 edge")));
}

#[test]
fn cache_status_lists_the_tiers_from_the_origin_down() {
    let mut response = HeaderMap::new();
    Hop::new("1st").mark(&mut response, CacheStatus::Transcoded);
    Hop::new("edge").mark(&mut response, CacheStatus::Forwarded(Forward::UriMiss, Detail::None));
    assert_eq!(response["cache-status"], "\"1st\"; hit; detail=transcoded, edge; fwd=uri-miss");
}
