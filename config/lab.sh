#!/bin/bash
# Builds a routed lab in network namespaces, pings through it, and removes it. See docs/lab.md.
#
# usage: lab.sh [--keep] [RULECACHE]
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() {
    echo "lab: $*" >&2
    exit 1
}

keep=false
if [ "${1:-}" = --keep ]; then
    keep=true
    shift
fi
rulecache=$(command -v "${1:-rulecache}") || fail "no ${1:-rulecache}; give the path of the binary"
[ "$(id -u)" = 0 ] || fail "network namespaces need root; run this with sudo"
for tool in ip ethtool ping jq ovs-vswitchd bird; do
    command -v "$tool" >/dev/null || fail "$tool is missing; docs/lab.md lists the packages"
done

namespaces=()
declare -A daemons=()

clean_up() {
    local status=$? namespace
    trap '' INT TERM HUP PIPE
    set +e
    [ "$status" != 1 ] || tail -n 15 "$folder"/*.log >&2
    # The shell would report each daemon as killed.
    exec 2>/dev/null
    jobs -pr | xargs -r kill -KILL
    wait
    for namespace in "${namespaces[@]}"; do
        ip netns delete "$namespace"
    done
    rm -rf "$folder"
}

folder=$(mktemp -d --tmpdir rulecache-XXXXXX)
lab=${folder##*/}
trap clean_up EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM
export OVS_RUNDIR=$folder OVS_LOGDIR=$folder OVS_DBDIR=$folder OVS_SYSCONFDIR=$folder

inside() {
    ip netns exec "$lab-$1" "${@:2}"
}

# start NAME COMMAND...: runs a daemon in the router's namespace.
start() {
    ip netns exec "$lab-router" "${@:2}" >"$folder/$1.log" 2>&1 &
    daemons[$1]=$!
}

# await WHAT COMMAND...: repeats the command until it succeeds.
await() {
    local deadline=$((SECONDS + 20)) name
    until "${@:2}" >/dev/null 2>&1; do
        for name in "${!daemons[@]}"; do
            kill -0 "${daemons[$name]}" 2>/dev/null || fail "the $name has ended"
        done
        [ "$SECONDS" -lt "$deadline" ] || fail "gave up waiting for $1"
        sleep 0.1
    done
}

vsctl() {
    ovs-vsctl --timeout=20 "$@"
}

add_namespace() {
    namespaces+=("$lab-$1")
    ip netns add "$lab-$1"
    inside "$1" ip link set lo up
}

# add_host NAME PORT: a host at .2 and ::2 of that port's networks, with the agent as its gateway.
add_host() {
    local name=$1 port=$2
    add_namespace "$name"
    inside router ip link add "p$port" type veth peer name eth0 netns "$lab-$name"
    # The router's kernel must stay silent on the switch's ports.
    inside router ip link set "p$port" addrgenmode none arp off up
    # The userspace datapath does not finish checksums that were left to the hardware.
    inside "$name" ethtool -K eth0 tx off >/dev/null
    inside "$name" ip -batch - <<EOF
link set eth0 up
address add 10.0.$port.2/24 dev eth0
address add 2001:db8:$port::2/64 dev eth0 nodad
route add default via 10.0.$port.1
route add ::/0 via 2001:db8:$port::1
EOF
    vsctl add-port br0 "p$port" -- set interface "p$port" ofport_request="$port"
    cat >>"$folder/agent.toml" <<EOF

[[interface]]
port = $port
mac = "02:00:00:00:00:0$port"
addresses = ["10.0.$port.1/24", "2001:db8:$port::1/64"]
EOF
}

start_switch() {
    ovsdb-tool create "$folder/conf.db"
    start database ovsdb-server "$folder/conf.db" --remote="punix:$folder/db.sock"
    await "the database" vsctl --no-wait init
    start switch ovs-vswitchd "unix:$folder/db.sock" --disable-system
    vsctl add-br br0 \
        -- --id=@table create Flow_Table flow_limit=100 overflow_policy=refuse \
        -- set bridge br0 datapath_type=netdev fail_mode=secure protocols=OpenFlow13 \
        flow_tables:0=@table >/dev/null
}

write_agent_config() {
    cat >"$folder/agent.toml" <<EOF
[cache]
capacity = 50
policy = "adaptive"
alpha = "auto"
max_writes_per_second = 100

[openflow]
listen = 6653

[http]
listen = 9653

[bgp]
listen = 1179
asn = 64512
router_id = "10.0.1.1"

[[bgp.neighbor]]
address = "127.0.0.2"
asn = 64500
EOF
}

# BIRD acts as a route server: its routes lead to the upstream host.
start_bird() {
    cat >"$folder/bird.conf" <<EOF
router id 10.0.2.2;
log stderr all;
protocol device {}
protocol static { ipv4; route 198.51.100.0/24 blackhole; }
protocol static { ipv6; route 2001:db8:100::/48 blackhole; }
protocol bgp agent {
  local 127.0.0.2 port 1180 as 64500;
  neighbor 127.0.0.1 port 1179 as 64512;
  strict bind; multihop; connect delay time 1;
  ipv4 { import none; export all; next hop address 10.0.2.2; };
  ipv6 { import none; export all; next hop address 2001:db8:2::2; };
}
EOF
    start "BGP speaker" bird -f -c "$folder/bird.conf" -s "$folder/bird.ctl"
}

status() {
    inside router "$rulecache" status "$@"
}

status_is() {
    status --format json | jq -e "$1"
}

# Fails unless every ping is answered.
pings() {
    inside client ping -n -q -c "$1" -i 0.01 -W 1 "$2" | grep ' 0% packet loss'
}

reach() {
    await "an answer from $2" pings 1 "$2"
    echo "The client reaches $1 at $2."
}

pings_cause_no_miss() {
    local before
    before=$(status --format json | jq '.switches[0].misses')
    pings 20 198.51.100.1 && pings 20 2001:db8:100::1 && status_is ".switches[0].misses == $before"
}

echo "Building $lab"
add_namespace router
start_switch
write_agent_config
add_host client 1
add_host upstream 2
add_host neighbour 3
inside upstream ip address add 198.51.100.1/32 dev lo
inside upstream ip address add 2001:db8:100::1/128 dev lo
start agent "$rulecache" run --config "$folder/agent.toml"
await "the agent" status
start_bird
vsctl set-controller br0 tcp:127.0.0.1:6653 -- set controller br0 connection_mode=out-of-band
await "BIRD's routes and the switch" \
    status_is '.peers[0].prefixes == 2 and .switches[0].state == "running"'

reach "the agent" 10.0.1.1
reach "the agent" 2001:db8:1::1
reach "a directly connected host" 10.0.3.2
reach "a directly connected host" 2001:db8:3::2
reach "a network learnt by BGP" 198.51.100.1
reach "a network learnt by BGP" 2001:db8:100::1
printf '\nThe first packets were misses, which the agent forwarded:\n\n'
status_is '.switches[0].misses > 0' >/dev/null || fail "the agent has counted no miss"
status

await "the misses to stop" pings_cause_no_miss
await "the switch to report hits" status_is '.switches[0].hits >= 40'
printf '\nThe misses have stopped: the switch forwarded the last 40 pings by itself.\n\n'
status

if $keep; then
    cat <<EOF

Try these as root in another terminal, and press Ctrl-C here to remove the lab:

    ip netns exec $lab-client ping 198.51.100.1
    ip netns exec $lab-router $rulecache explain 198.51.100.1
    ovs-ofctl -O OpenFlow13 dump-flows unix:$folder/br0.mgmt
EOF
    wait "${daemons[agent]}"
fi
