# The stages of the acceptance test, and the fallbacks. Not yet run on Windows.

$ErrorActionPreference = 'Stop'

# With either of these at 1 the driver offers its switch, and no native RSS.
$preferences = @('*RssOrVmqPreference', '*SriovPreferred')

# The steps of docs/vmmq-declined.md that need no new build. Each applies while the driver is in one of its Modes:
# 0 for neither a NIC switch nor VM queues, 1 for a NIC switch, 2 for VM queues.
function Get-Fallback {
    @{ Name = 'preference'; Modes = @(0); Keywords = @{ '*VMQ' = '1'; '*RssOrVmqPreference' = '1' } }
    @{ Name = 'sriov'; Modes = @(0, 2); Keywords = @{ 'ReportSriovPf' = '1' } }
    @{ Name = 'iov-switch'; Modes = @(0, 2); Keywords = @{ 'ReportSriovPf' = '1' }; EnableIov = $true }
    @{ Name = 'switch-key'; Modes = @(0, 2); Keywords = @{}; CopySwitchKey = $true }
    @{ Name = 'rss-profile'; Modes = @(1); Keywords = @{ '*RssOnHostVPorts' = '1'; '*RSSProfile' = '1' } }
    @{ Name = 'rss-v2'; Modes = @(1); Keywords = @{ 'RssV2' = '1' } }
}

function Get-Pair([int] $Cable) {
    $uplink = "VMMQ${Cable}A"
    $peer = "VMMQ${Cable}B"
    $adapters = @(Get-VmmqAdapter | Where-Object { $_.Name -in @($uplink, $peer) })
    if ($adapters.Count -ne 2) { throw "$uplink and $peer are not both there. Run Install-Vmmq.ps1 -Cable $Cable." }
    [pscustomobject] @{
        Cable    = $Cable
        Uplink   = $uplink
        Peer     = $peer
        Device   = ($adapters | Where-Object { $_.Name -eq $uplink }).PnPDeviceID
        TestName = "VmmqTest$Cable"
    }
}

# The driver reads its keywords when it starts.
function Restart-Uplink($Pair) {
    Restart-NetAdapter -Name $Pair.Uplink -Confirm:$false -ErrorAction Stop
    Wait-Link -Names @($Pair.Uplink, $Pair.Peer)
}

function Set-TestKeyword($Pair, [string] $Name, [string] $Value) {
    Add-KeywordChange -InstanceId $Pair.Device -Name $Name
    Set-Keyword -InstanceId $Pair.Device -Name $Name -Value $Value
}

function Copy-SwitchKey($Pair) {
    $key = Open-DriverKey -InstanceId $Pair.Device -Writable
    try {
        $existing = $key.OpenSubKey('Ndi\params\NicSwitches')
        if ($existing) {
            $existing.Close()
            return
        }
        Add-Change -Kind 'DriverSubkey' -Target $Pair.Device -Item 'Ndi\params\NicSwitches'
        $from = $key.OpenSubKey('NicSwitches\0')
        $to = $key.CreateSubKey('Ndi\params\NicSwitches\0')
        foreach ($name in $from.GetValueNames()) {
            $to.SetValue($name, $from.GetValue($name), $from.GetValueKind($name))
        }
        $to.Close()
        $from.Close()
    } finally {
        $key.Close()
    }
}

function Add-Check($Result, $Passed, [string] $Claim) {
    if ($Passed) {
        $Result.Lines += "PASS  $Claim"
    } else {
        $Result.Lines += "FAIL  $Claim"
        $Result.Passed = $false
    }
}

function Add-TrafficCheck($Result, $Traffic) {
    $Result.Mode = $Traffic.Counters.Mode
    $arrived = $Traffic.Arrived
    Add-Check $Result ($arrived -ge $Traffic.Sent) "Every frame arrived ($arrived of $($Traffic.Sent))"
    Add-Check $Result ($Traffic.VPort.RssEnabled -gt 0) 'RSS is on for the VPort'
    Add-Check $Result ($Traffic.Processors.Count -gt 1) "Frames spread over several processors ($($Traffic.Processors))"
    $refused = $Traffic.Counters.RefusedRequests
    $broken = $Traffic.Counters.BrokenPromises
    $Result.Lines += "Since the adapter started: $refused refused requests, $broken broken promises."
}

function Format-Failure($Failure) {
    $place = $Failure.InvocationInfo
    '{0} ({1}, line {2})' -f $Failure, [System.IO.Path]::GetFileName($place.ScriptName), $place.ScriptLineNumber
}

# Runs $Steps, saves the state that they reached into $Folder, and undoes them. Returns the Lines to show, whether the
# stage Passed, and the driver's Mode if it got as far as the traffic.
function Invoke-Stage($Pair, [string] $Folder, [scriptblock] $Steps) {
    $result = [pscustomobject] @{ Lines = @(); Passed = $true; Mode = $null }
    try {
        try { $null = & $Steps $result } catch { Add-Check $result $false "Stopped: $(Format-Failure $_)" }
        Save-PairReport -Folder $Folder -Pair $Pair
    } finally {
        foreach ($failure in @(Undo-TestChange -InstanceId $Pair.Device)) { Add-Check $result $false $failure }
    }
    $result
}

function Invoke-NativeStage($Pair, [string] $Folder) {
    Invoke-Stage -Pair $Pair -Folder $Folder -Steps {
        param($Result)
        foreach ($preference in $preferences) {
            if ((Get-Keyword -InstanceId $Pair.Device -Name $preference).Value -eq '1') {
                Set-TestKeyword -Pair $Pair -Name $preference -Value '0'
            }
        }
        if ((Get-Keyword -InstanceId $Pair.Device -Name '*RSS').Value -eq '0') {
            Set-TestKeyword -Pair $Pair -Name '*RSS' -Value '1'
        }
        Restart-Uplink -Pair $Pair
        $traffic = Measure-Traffic -Pair $Pair -Mac (Get-NetAdapter -Name $Pair.Uplink -ErrorAction Stop).MacAddress
        Add-TrafficCheck -Result $Result -Traffic $traffic

        $rss = Get-NetAdapterRss -Name $Pair.Uplink -ErrorAction SilentlyContinue
        Add-Check $Result ($rss.Enabled -eq $true) "Windows has RSS on, with $($rss.RssProcessorArraySize) processors"
    }
}

function New-TestSwitch($Pair, [string] $Mac, [int] $QueuePairs, [bool] $EnableIov) {
    $name = $Pair.TestName
    if (Get-VMSwitch -ErrorAction Stop | Where-Object { $_.Name -eq $name }) { throw "A switch named $name exists." }
    Add-Change -Kind 'TestSwitch' -Target $Pair.Device -Item $name
    $iov = @{}
    if ($EnableIov) { $iov = @{ EnableIov = $true } }
    $null = New-VMSwitch -Name $name -NetAdapterName $Pair.Uplink -AllowManagementOS $false @iov -ErrorAction Stop
    $digits = $Mac.Replace('-', '')
    Add-VMNetworkAdapter -ManagementOS -SwitchName $name -Name $name -StaticMacAddress $digits -ErrorAction Stop
    $vmmq = @{ VmqWeight = 100; VrssEnabled = $true; VmmqEnabled = $true; VmmqQueuePairs = $QueuePairs }
    Set-VMNetworkAdapter -ManagementOS -Name $name @vmmq -ErrorAction Stop
}

function Invoke-VmmqStage($Pair, [string] $Folder, [int] $QueuePairs, [hashtable[]] $Fallbacks) {
    Invoke-Stage -Pair $Pair -Folder $Folder -Steps {
        param($Result)
        # Windows may write these when the switch is made.
        foreach ($preference in $preferences) { Add-KeywordChange -InstanceId $Pair.Device -Name $preference }
        $enableIov = $false
        foreach ($fallback in $Fallbacks) {
            foreach ($keyword in $fallback.Keywords.Keys) {
                Set-TestKeyword -Pair $Pair -Name $keyword -Value $fallback.Keywords[$keyword]
            }
            if ($fallback.CopySwitchKey) { Copy-SwitchKey -Pair $Pair }
            if ($fallback.EnableIov) { $enableIov = $true }
        }
        Restart-Uplink -Pair $Pair

        $mac = '02-56-4D-51-00-{0:X2}' -f $Pair.Cable
        New-TestSwitch -Pair $Pair -Mac $mac -QueuePairs $QueuePairs -EnableIov $enableIov
        $preferred = (Get-Keyword -InstanceId $Pair.Device -Name '*RssOrVmqPreference').Value
        if ($null -eq $preferred) { $preferred = 'not set' }
        $Result.Lines += "With the switch made, *RssOrVmqPreference is $preferred."

        $traffic = Measure-Traffic -Pair $Pair -Mac $mac
        $id = $traffic.VPort.VPortId
        Add-Check $Result ($traffic.Counters.Mode -eq 1) "Hyper-V created a NIC switch (mode $($traffic.Counters.Mode))"
        Add-Check $Result ($id -gt 0) "The virtual NIC has a VPort of its own (VPort $id)"
        $listed = Get-NetAdapterVPort -Name $Pair.Uplink -ErrorAction SilentlyContinue |
            Where-Object { $_.VPortID -eq $id }
        Add-Check $Result ($listed.NumQueuePairs -gt 1) "Windows lists several queue pairs ($($listed.NumQueuePairs))"
        Add-TrafficCheck -Result $Result -Traffic $traffic
    }
}
