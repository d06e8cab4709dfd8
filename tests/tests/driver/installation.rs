//! What installing someone else's INF leaves in the adapter's key.

use ndis_host::Keywords;

const START: &str = "[Version]\nClass = Net\n[Manufacturer]\nMaker = Models, NTamd64\n[Models.NTamd64]\n";

fn installing(lines: &str) -> Result<Keywords, String> {
    let inf = format!("{START}Card = Card.ndi, root\\card\n[Card.ndi]\nAddReg = Card.Reg\n[Card.Reg]\n{lines}");
    Keywords::from_inf(&inf, None).map_err(|error| error.to_string())
}

#[test]
fn values_are_read_as_setup_reads_them() {
    let keywords = installing(
        r#"
        HKR,,Plain,,7
        hkr, , "Quoted" , 0, " a;b,c ""d"" " ; a comment with a " in it
        HKR,,Continued,\ ; a comment
            0,\
            two words
        HKR,,%Name%,%REG_SZ%,%odd;key%/%13%/100%%
        HKR,,Hex,0x00010001,0x1F
        HKR,,Bytes,0x10001,01,02,00,00
        HKR,,Kept,,first
        HKR,,Kept,2,second
        HKR,,Replaced,,first
        HKR,,REPLACED,0x20,second
        HKR,,NeverThere,0x20,1
        HKR,,Deleted,,1
        HKR,,Deleted,4
        HKR,,Binary,1,AB
        HKR,Below,Nested,,1
        HKLM,,Elsewhere,,1
        HKR,NDI\Params\*Required,Default,,"3"
        HKR,Ndi\params\Optional,default,,4
        HKR,Ndi\params\Optional,Optional,,1
        HKR,Ndi\params\Plain,default,,8
        ;HKR,,Commented,,1
        [Unused]
        HKR,,Unused,,"%undefined%
        [strings]
        NAME = "Named"
        REG_SZ = 0x00000000
        "odd;key" = "x, y"
        "#,
    );
    let keywords = keywords.unwrap();
    for (name, value) in [
        ("plain", "7"),
        ("Quoted", r#" a;b,c "d" "#),
        ("Continued", "two words"),
        ("Named", "x, y/%13%/100%"),
        ("Hex", "31"),
        ("Bytes", "513"),
        ("Kept", "first"),
        ("Replaced", "second"),
        ("*Required", "3"),
    ] {
        assert_eq!(keywords.get(name), Some(value), "{name}");
    }
    for name in ["NeverThere", "Deleted", "Binary", "Nested", "Elsewhere", "Optional", "Commented", "Unused"] {
        assert_eq!(keywords.get(name), None, "{name}");
    }
}

#[test]
fn the_section_is_that_of_the_device_on_the_latest_x64_windows() {
    let inf = r"
        [Version]
        [Manufacturer]
        Maker = Models, NTarm64.10.0...99999, NTamd64.10.0...20348, NTamd64.6.3
        [Models.NTamd64.6.3]
        Card = Old, PCI\VEN_0001
        [Models.ntamd64.10.0...20348]
        Card = First, PCI\VEN_0001
        Card = Second, PCI\VEN_0003, pci\ven_0002&rev_01
        [First]
        *IfType = 0x6
        [Second]
        *IfType = 1
        [Second.NTamd64]
        Include = machine.inf
        Needs = Common, PciOfWindows
        AddReg = A,, B
        [Second.NTamd64.HW]
        AddReg = Hardware
        [Common]
        AddReg = C
        [A]
        HKR,,A,,1
        [B]
        HKR,,Last,,B
        [C]
        HKR,,Last,,C
        HKR,,C,,1
        [Hardware]
        HKR,,Hardware,,1
        [a]
        HKR,,Merged,,1";
    let values = |id| {
        let keywords = Keywords::from_inf(inf, id).unwrap();
        ["*IfType", "A", "C", "Last", "Merged", "Hardware"].map(|name| keywords.get(name).unwrap_or("-")).concat()
    };
    assert_eq!([None, Some(r"PCI\VEN_0009"), Some(r"PCI\VEN_0002")].map(values), ["6-----", "6-----", "-11B1-"]);
}

#[test]
fn a_faulty_inf_is_refused_with_the_line_and_the_cause() {
    let long = format!("HKR,,A,,%s%%s%\n[Strings]\ns={}", "x".repeat(3000));
    let endless = format!("{}[Card.ndi]\nAddReg={}", "HKR,,A,,1\n".repeat(400), "Card.Reg,".repeat(400));
    for (lines, error) in [
        ("HKR,,A,,%Missing%", "line 10: [Strings] does not define %Missing%"),
        ("HKR,,A,,\"open", "line 10: a quotation mark is not closed"),
        ("\nHKR,,A,flags,1", "line 11: `flags` is not a 32-bit number"),
        ("HKR,,A,0x10001,0x100000000", "line 10: `0x100000000` is not a 32-bit number"),
        ("[Open", "line 10: a section's name lacks its `]`"),
        ("[Card.ndi]\nAddReg = Absent", "line 11: there is no section [Absent]"),
        ("[Version]\nClass = USB", "line 11: its class is not Net, so it installs no network adapter"),
        (&long, "line 10: a value is longer than 4,096 characters"),
        (&endless, "installing it takes more than 100,000 entries"),
    ] {
        assert_eq!(installing(lines).unwrap_err(), error);
    }
    for (inf, error) in [
        ("", "it has no [Version] section, so it is no INF"),
        ("[Version]\n[Manufacturer]\nMaker = Models, NTx86", "its [Manufacturer] section leads to no model for x64"),
        (&format!("{START}Card = Absent, id"), "line 6: there is no section [Absent]"),
    ] {
        assert_eq!(Keywords::from_inf(inf, None).unwrap_err().to_string(), error);
    }
}
