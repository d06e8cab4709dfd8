//! The command line.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand, ValueEnum, value_parser};
use conform::Subject;
use ndis_host::Mac;

use crate::capture::Selection;
use crate::driver::Device;
use crate::failure::Outcome;
use crate::scenario::values::parse_mac;

/// Runs a VMMQ miniport for Windows inside a user-mode NDIS host, and shows where each frame lands and why.
#[derive(Parser)]
#[command(
    name = "vmmq",
    version,
    after_help = "\
Examples:
  vmmq replay capture.pcap                  which processor is hot, and why
  vmmq explain capture.pcap --frame 7       how one frame got there
  vmmq conform --driver vmmqnic.sys         check a driver image

Exit status:
  0  done
  1  the driver refused a request, broke a rule or missed an `expect`
  2  unusable input, or no QEMU for --nic igb or virtio
  3  `vmmq device` has made its change, and Windows must restart"
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Send a capture through the driver, and say which processor is hot, why, and what to do
    #[command(after_help = "\
Examples:
  vmmq replay capture.pcapng --host rss.txt --host queues.txt --adapter 'Uplink A'
  vmmq replay capture.pcap --local 00-15-5D-00-00-01 --write-scenario start.toml
  vmmq replay capture.pcap --scenario start.toml --report report.html
  vmmq replay examples/two-vms.pcap --scenario examples/two-vms.toml --format csv
  vmmq replay examples/two-vms.pcap --scenario examples/igb.toml --nic igb
  tcpdump -c 10000 -w - | vmmq replay -

Limits:
  A record of a capture may have 16 MiB, a scenario or --host file 4 MiB and a driver image 64 MiB.
  A capture may be of any length.")]
    Replay(Replay),

    /// Follow one flow: filter, hash input, hash, table entry, queue, processor
    #[command(after_help = "\
Examples:
  vmmq explain examples/two-vms.pcap --frame 7 --scenario examples/two-vms.toml
  vmmq explain --from 66.9.149.187:2794 --to 161.142.100.80:1766
  vmmq explain --udp --from '[2001:db8::1]:53' --to '[2001:db8::2]:5353' --vport 2 --scenario examples/two-vms.toml")]
    Explain(Explain),

    /// Join the cabled adapters to two TAP devices, and steer real traffic (Linux)
    #[command(after_help = "\
It needs the right to create TAP devices (CAP_NET_ADMIN), and runs until Ctrl-C or a limit.

Example, as root:
  vmmq live --seconds 60 &
  ip netns add vm; ip link set vmmq-guest netns vm
  ip -n vm address add 192.0.2.2/24 dev vmmq-guest; ip -n vm link set vmmq-guest up
  ip address add 192.0.2.1/24 dev vmmq-wire; ip link set vmmq-wire up
  ping -c 3 192.0.2.2")]
    Live(Live),

    /// Run the conformance suite
    #[command(after_help = "\
Examples:
  vmmq conform --driver vmmqnic.sys --junit conform.xml
  vmmq conform --nic igb --driver vmmqigb.sys
  vmmq conform --driver mine.sys --inf mine.inf --waive LEAK
  vmmq conform hashing/ RSS-17
  vmmq conform --list")]
    Conform(Conform),

    /// Create, list and remove the simulated NIC's devices, or install a driver on one device (Windows)
    #[command(subcommand, after_help = "Install-Vmmq.ps1 and Remove-Vmmq.ps1 call these, and do the rest.")]
    Device(DeviceCommand),

    /// Print a completion script for a shell
    #[command(after_help = "\
Examples:
  vmmq completions bash > ~/.local/share/bash-completion/completions/vmmq
  vmmq completions fish > ~/.config/fish/completions/vmmq.fish")]
    Completions {
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

#[derive(Subcommand)]
pub enum DeviceCommand {
    /// Create a simulated NIC, install its driver, and print its instance id
    Add {
        /// The signed package's vmmqnic.inf
        #[arg(long, value_name = "FILE.inf")]
        inf: PathBuf,
    },
    /// Print the instance id of each simulated NIC
    List,
    /// Remove a simulated NIC
    Remove { instance_id: String },
    /// Put a driver on one device, in place of any that it has
    Install {
        #[arg(long, value_name = "FILE.inf")]
        inf: PathBuf,
        instance_id: String,
    },
}

#[derive(Args)]
pub struct DriverOption {
    /// Load this driver image instead of the driver that is linked in. This runs the file's code with your rights,
    /// in no sandbox
    #[arg(long = "driver", value_name = "FILE.sys")]
    pub image: Option<PathBuf>,
    /// The device that the driver runs on
    #[arg(long = "nic", value_name = "NIC", value_enum, default_value_t, ignore_case = true)]
    pub device: Device,
}

impl DriverOption {
    /// For the commands that need one of our own devices.
    pub fn load(&self) -> Outcome<Subject> {
        self.device.nic()?;
        self.device.load(self.image.as_deref())
    }
}

#[derive(Args)]
pub struct SetUpOptions {
    /// The processors, VPorts and steps. Without it, vmmq makes up a scenario and says what is in it
    #[arg(long, value_name = "FILE")]
    pub scenario: Option<PathBuf>,
    /// Make the scenario from saved output of Get-NetAdapterRss, Get-NetAdapterVmqQueue or Export-VmmqHost. May be
    /// repeated
    #[arg(long, value_name = "FILE", conflicts_with = "scenario")]
    pub host: Vec<PathBuf>,
    /// Which of the adapters in those files
    #[arg(long, value_name = "NAME", requires = "host")]
    pub adapter: Option<String>,
    #[command(flatten)]
    pub driver: DriverOption,
}

impl SetUpOptions {
    pub fn files(&self) -> Vec<&Path> {
        [&self.scenario, &self.driver.image].into_iter().flatten().chain(&self.host).map(PathBuf::as_path).collect()
    }
}

#[derive(Args)]
pub struct SelectionOptions {
    /// Leave out the frames from this address, which is the capturing machine's own. May be repeated
    #[arg(long, value_name = "MAC", value_parser = parse_mac, requires = "capture")]
    local: Vec<Mac>,
    /// Replay every frame, even those that were sent and the copies of a packet
    #[arg(long, requires = "capture")]
    all_frames: bool,
}

impl From<&SelectionOptions> for Selection {
    fn from(options: &SelectionOptions) -> Self {
        Self { local: options.local.clone(), takes_all_frames: options.all_frames }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// A summary to read
    Table,
    /// A row for each frame: frame,vport,processor,hash_type,hash
    Csv,
    /// The summary as one object
    Json,
}

#[derive(Args)]
pub struct ResultOptions {
    /// What to print
    #[arg(long, value_enum, default_value_t = Format::Table, ignore_case = true)]
    pub format: Format,
    /// Also write one self-contained page with a heat map and the load over time
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
}

#[derive(Args)]
pub struct Replay {
    /// A pcap or pcapng file, plain or packed with gzip, zstd or lz4; - is standard input
    pub capture: PathBuf,
    #[command(flatten)]
    pub selection: SelectionOptions,
    #[command(flatten)]
    pub set_up: SetUpOptions,
    #[command(flatten)]
    pub results: ResultOptions,
    /// Write the scenario that vmmq made, from --host or from the capture alone, to a new file. It holds the hash
    /// key, if that could be solved
    #[arg(long, value_name = "FILE", conflicts_with = "scenario")]
    pub write_scenario: Option<PathBuf>,
    /// Send one frame at a time, with the host's costly checks on too. Several times slower
    #[arg(long)]
    pub all_checks: bool,
}

/// One end of a flow.
#[derive(Clone, Copy)]
pub struct Endpoint {
    pub address: IpAddr,
    pub port: Option<u16>,
}

fn parse_endpoint(text: &str) -> Result<Endpoint, &'static str> {
    let with_port = text.parse().map(|socket: SocketAddr| Endpoint { address: socket.ip(), port: Some(socket.port()) });
    let endpoint = with_port.or_else(|_| text.parse().map(|address| Endpoint { address, port: None }));
    endpoint.map_err(|_| "write it as 192.0.2.1, 192.0.2.1:80, 2001:db8::1 or [2001:db8::1]:80")
}

#[derive(Args)]
pub struct Explain {
    /// The capture that has the frame; - is standard input
    #[arg(required_unless_present = "from", conflicts_with_all = ["from", "to", "udp", "vport", "mac", "vlan"])]
    pub capture: Option<PathBuf>,
    /// Which frame, counted from 1. The scenario's steps before it are run first
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..))]
    pub frame: u64,
    #[command(flatten)]
    pub selection: SelectionOptions,
    #[command(flatten)]
    pub set_up: SetUpOptions,
    #[command(flatten, next_help_heading = "A flow, instead of a capture")]
    pub flow: FlowOptions,
}

#[derive(Args)]
pub struct FlowOptions {
    /// The source. With ports the frame is TCP, and without them it is a ping
    #[arg(long, value_name = "ADDRESS[:PORT]", requires = "to", value_parser = parse_endpoint)]
    pub from: Option<Endpoint>,
    /// The destination
    #[arg(long, value_name = "ADDRESS[:PORT]", value_parser = parse_endpoint)]
    pub to: Option<Endpoint>,
    /// UDP instead of TCP
    #[arg(long)]
    pub udp: bool,
    /// Address the frame to this VPort's first filter [default: the scenario's first filter]
    #[arg(long, value_name = "ID", conflicts_with_all = ["mac", "vlan"])]
    pub vport: Option<u32>,
    /// Address the frame to this MAC
    #[arg(long, value_parser = parse_mac)]
    pub mac: Option<Mac>,
    /// Tag the frame with this VLAN id
    #[arg(long, value_name = "ID", value_parser = value_parser!(u16).range(..=4095))]
    pub vlan: Option<u16>,
}

#[derive(Args)]
pub struct Live {
    #[command(flatten)]
    pub set_up: SetUpOptions,
    #[command(flatten)]
    pub results: ResultOptions,
    /// The TAP device to create for the far end of the cable. Frames sent into it are steered and counted
    #[arg(long, value_name = "NAME", default_value = "vmmq-wire")]
    pub wire: String,
    /// The TAP device to create above the VPorts. It gets the address of the scenario's first filter
    #[arg(long, value_name = "NAME", default_value = "vmmq-guest")]
    pub guest: String,
    /// Stop after this long
    #[arg(long, value_name = "N")]
    pub seconds: Option<u64>,
    /// Stop after this many frames from the wire
    #[arg(long, value_name = "N")]
    pub frames: Option<u64>,
}

fn parse_keyword(text: &str) -> Result<(String, String), &'static str> {
    let parts = text.split_once('=').filter(|(name, _)| !name.is_empty());
    parts.map(|(name, value)| (name.into(), value.into())).ok_or("write it as NAME=VALUE, such as FastInit=0")
}

#[derive(Args)]
pub struct Conform {
    /// Run only the cases that check one of these rules, or have one of these in their name
    #[arg(value_name = "FILTER")]
    pub filters: Vec<String>,
    #[command(flatten)]
    pub driver: DriverOption,
    /// Give the driver the keywords that this INF installs
    #[arg(long, value_name = "FILE.inf", requires = "image")]
    pub inf: Option<PathBuf>,
    /// Set one keyword, over what the INF says. May be repeated
    #[arg(long = "keyword", value_name = "NAME=VALUE", value_parser = parse_keyword)]
    pub keywords: Vec<(String, String)>,
    /// Only warn of this rule, whether the host finds it broken or a case that cites it fails. May be repeated
    #[arg(long = "waive", value_name = "RULE")]
    pub waived: Vec<String>,
    /// Also write the results as JUnit XML
    #[arg(long, value_name = "FILE")]
    pub junit: Option<PathBuf>,
    /// Print the cases and their rules, and run nothing
    #[arg(long, conflicts_with = "junit")]
    pub list: bool,
}
