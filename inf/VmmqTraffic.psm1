# Sends UDP across the cable, and reads from the driver's counters where it landed. Not yet run on Windows.

$ErrorActionPreference = 'Stop'

$rounds = 32

function Send-Traffic([string] $Source, [string[]] $Targets) {
    $local = [System.Net.IPEndPoint]::new([System.Net.IPAddress]::Parse($Source), 0)
    $client = [System.Net.Sockets.UdpClient]::new($local)
    $payload = [byte[]]::new(64)
    try {
        foreach ($round in 1..$rounds) {
            foreach ($target in $Targets) { $null = $client.Send($payload, $payload.Length, $target, 40000 + $round) }
            Start-Sleep -Milliseconds 20
        }
    } finally {
        $client.Close()
    }
}

# Each row of $After, with the frames it gained since $Before. A VPort's row has no Queue, and nulls compare equal.
function Get-Growth($Before, $After) {
    foreach ($row in $After) {
        $old = $Before | Where-Object { $_.VPortId -eq $row.VPortId -and $_.Queue -eq $row.Queue }
        [pscustomobject] @{ Row = $row; Frames = [long] $row.Frames - [long] $old.Frames }
    }
}

# Some of them, or all, may not exist.
function Remove-TestAddress([string] $Peer, [string] $Source, [string[]] $Targets) {
    Remove-NetNeighbor -InterfaceAlias $Peer -IPAddress $Targets -Confirm:$false -ErrorAction SilentlyContinue
    Remove-NetIPAddress -InterfaceAlias $Peer -IPAddress $Source -Confirm:$false -ErrorAction SilentlyContinue
}

# Sends from the peer to $Mac. Returns the uplink's counters, and the VPort that got the most with its processors.
function Measure-Traffic($Pair, [string] $Mac) {
    # Traffic to one of the host's own addresses need not leave the IP stack. So the targets are addresses that nobody
    # owns, which static neighbor entries map to $Mac. Many addresses spread even if UDP ports are not hashed.
    $source = "198.18.$($Pair.Cable).1"
    $targets = @(101..164 | ForEach-Object { "198.18.$($Pair.Cable).$_" })
    $peer = $Pair.Peer

    Wait-Link -Names @($Pair.Uplink, $peer)
    $dhcp = (Get-NetIPInterface -InterfaceAlias $peer -AddressFamily IPv4 -ErrorAction Stop).Dhcp
    Remove-TestAddress -Peer $peer -Source $source -Targets $targets
    try {
        $temporary = @{ InterfaceAlias = $peer; PolicyStore = 'ActiveStore' }
        $null = New-NetIPAddress @temporary -IPAddress $source -PrefixLength 24 -ErrorAction Stop
        foreach ($target in $targets) {
            $null = New-NetNeighbor @temporary -IPAddress $target -LinkLayerAddress $Mac -ErrorAction Stop
        }
        Wait-Condition -What "the address $source" -Condition {
            (Get-NetIPAddress -InterfaceAlias $peer -IPAddress $source -ErrorAction Stop).AddressState -eq 'Preferred'
        }

        # The first pass gives Windows traffic and time to set RSS up. Only the second is measured.
        Send-Traffic -Source $source -Targets $targets
        Start-Sleep -Seconds 5
        $before = Get-VmmqCounter -Name $Pair.Uplink
        Send-Traffic -Source $source -Targets $targets
        Start-Sleep -Seconds 1
        $after = Get-VmmqCounter -Name $Pair.Uplink
    } finally {
        Remove-TestAddress -Peer $peer -Source $source -Targets $targets
        # New-NetIPAddress turned DHCP off.
        Set-NetIPInterface -InterfaceAlias $peer -AddressFamily IPv4 -Dhcp $dhcp -ErrorAction Continue
    }

    $busiest = Get-Growth -Before $before.VPorts -After $after.VPorts |
        Sort-Object -Property Frames | Select-Object -Last 1
    $queues = @(Get-Growth -Before $before.Queues -After $after.Queues |
        Where-Object { $_.Row.VPortId -eq $busiest.Row.VPortId -and $_.Frames -gt 0 })
    [pscustomobject] @{
        Counters   = $after
        VPort      = $busiest.Row
        Sent       = $rounds * $targets.Count
        Arrived    = [long] $busiest.Frames
        Processors = @($queues | ForEach-Object { $_.Row.Processor } | Sort-Object -Unique)
    }
}
