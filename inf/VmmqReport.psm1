# The folder for a bug report. Not yet run on Windows.
#
# No hash key can get into it. The trace has the driver's provider alone, whose events hold only numbers and fixed text.
# Of cmdlet output, only the properties named here are written, and of the driver's registry key only its keywords.

$ErrorActionPreference = 'Stop'

$provider = '{56b65439-ad58-5e8f-1995-209cd2fd2632}'

# Returns the full path. Files of an earlier run would be taken for this one's.
function New-ReportFolder([string] $Path) {
    $folder = (Resolve-FullPath -Path $Path).TrimEnd('\')
    $entries = @([System.IO.Directory]::CreateDirectory("$folder\").GetFileSystemInfos())
    if ($entries.Count -gt 0) { throw "$folder is not empty. Give -Report a new folder." }
    $folder
}

function Add-ReportText([string] $File, [string[]] $Lines) {
    [System.IO.File]::AppendAllText($File, ($Lines -join "`r`n") + "`r`n", [System.Text.Encoding]::UTF8)
}

# A query that fails is itself worth reporting, and must not cost the others.
function Add-ReportSection([string] $File, [string] $Title, [scriptblock] $Query) {
    try { $lines = @(& $Query) } catch { $lines = @("Failed: $_", '') }
    Add-ReportText -File $File -Lines (@("== $Title") + $lines)
}

function Add-ReportTable([string] $File, [string] $Title, [scriptblock] $Rows, [string[]] $Properties) {
    Add-ReportSection -File $File -Title $Title -Query {
        foreach ($row in @(& $Rows)) {
            foreach ($property in $Properties) { '{0,-40} {1}' -f $property, "$($row.$property)" }
            ''
        }
    }
}

# Flushed every second, so that a bug check loses little.
function Start-DriverTrace([string] $Session, [string] $Folder) {
    # A test that was killed leaves its session running.
    try { Stop-TraceSession -Session $Session } catch { Write-Verbose -Message "No old session to stop: $_" }
    $options = @('-p', $provider, '0x1', '5', '-o', "$Folder\trace.etl", '-ft', '1', '-ets')
    $null = Invoke-Tool -Path 'logman.exe' -Arguments (@('create', 'trace', $Session) + $options) -PassThru
}

function Stop-TraceSession([string] $Session) {
    $null = Invoke-Tool -Path 'logman.exe' -Arguments @('stop', $Session, '-ets') -PassThru
}

function Stop-DriverTrace([string] $Session, [string] $Folder) {
    Stop-TraceSession -Session $Session
    $options = @("$Folder\trace.etl", '-o', "$Folder\trace.xml", '-of', 'XML', '-y')
    $null = Invoke-Tool -Path 'tracerpt.exe' -Arguments $options -PassThru
}

function Save-MachineReport([string] $Folder) {
    $file = "$Folder\machine.txt"
    Add-ReportSection -File $file -Title 'Windows' -Query {
        "Build $(Get-WindowsBuild), PowerShell $($PSVersionTable.PSVersion)"
        "Test signing: $(Test-TestSigning). Secure Boot: $(Test-SecureBoot). Hyper-V: $(Test-HyperV)."
        ''
    }
    Add-ReportTable -File $file -Title 'Win32_OperatingSystem' -Rows {
        Get-CimInstance -ClassName 'Win32_OperatingSystem'
    } -Properties @('Caption', 'Version', 'ProductType')
    Add-ReportTable -File $file -Title 'Win32_Processor' -Rows {
        Get-CimInstance -ClassName 'Win32_Processor'
    } -Properties @('Name', 'NumberOfCores', 'NumberOfLogicalProcessors')
    Add-ReportSection -File $file -Title 'Devices' -Query {
        foreach ($id in @(Get-RootDevice)) {
            $code = Get-DeviceProperty -InstanceId $id -Name 'DEVPKEY_Device_ProblemCode'
            $status = Get-DeviceProperty -InstanceId $id -Name 'DEVPKEY_Device_ProblemStatus'
            '{0}: problem code {1}, status 0x{2:X8}' -f $id, $code, $status
        }
    }
}

# Ids without messages, whose text is not ours to vouch for.
function Save-EventReport([string] $Folder, [datetime] $Since) {
    Add-ReportSection -File "$Folder\events.txt" -Title 'System log: time, provider, event id, level' -Query {
        Get-WinEvent -FilterHashtable @{ LogName = 'System'; StartTime = $Since } |
            Where-Object { $_.ProviderName -match 'VmSwitch|VMSMP|NDIS|PnP|vmmq' } |
            ForEach-Object { '{0:o} {1} {2} {3}' -f $_.TimeCreated, $_.ProviderName, $_.Id, $_.Level }
    }
}

# Those that the INF declares, and the two that belong to Windows.
function Format-Keyword([string] $InstanceId) {
    $key = Open-DriverKey -InstanceId $InstanceId
    $declared = $key.OpenSubKey('Ndi\params')
    try {
        foreach ($name in @('*RssOrVmqPreference', '*SriovPreferred') + $declared.GetSubKeyNames()) {
            '{0,-40} {1}' -f $name, "$($key.GetValue($name, 'not set'))"
        }
    } finally {
        $declared.Close()
        $key.Close()
    }
}

function Save-CounterReport([string] $File, [string] $Name) {
    Add-ReportTable -File $File -Title $Name -Rows { Get-VmmqCounter -Name $Name } -Properties @(
        'Mode', 'QueuePairsUsed', 'QueuePairsTotal', 'RefusedRequests', 'BrokenPromises', 'DropNotRunning',
        'DropFiltered', 'DropTooLong', 'DropQueueFull', 'DropNoBuffer', 'DropLinkDown')
    Add-ReportTable -File $File -Title "$Name VPorts" -Rows { (Get-VmmqCounter -Name $Name).VPorts } -Properties @(
        'VPortId', 'QueuePairs', 'RssEnabled', 'Filters', 'Frames', 'Bytes', 'Dropped')
    Add-ReportTable -File $File -Title "$Name queues" -Rows { (Get-VmmqCounter -Name $Name).Queues } -Properties @(
        'VPortId', 'Queue', 'Processor', 'Outstanding', 'Frames')
}

function Save-CmdletReport([string] $File, $Pair) {
    $both = @($Pair.Uplink, $Pair.Peer)
    Add-ReportTable -File $File -Title 'Get-NetAdapter' -Rows {
        Get-NetAdapter -Name $both -ErrorAction Stop
    } -Properties @(
        'Name', 'InterfaceDescription', 'InterfaceIndex', 'InterfaceOperationalStatus', 'ReceiveLinkSpeed', 'Virtual',
        'DriverVersionString', 'DriverMajorNdisVersion', 'DriverMinorNdisVersion')
    Add-ReportTable -File $File -Title 'Get-NetAdapterStatistics' -Rows {
        Get-NetAdapterStatistics -Name $both -ErrorAction Stop
    } -Properties @(
        'Name', 'SentUnicastPackets', 'OutboundDiscardedPackets', 'OutboundPacketErrors', 'ReceivedUnicastPackets',
        'ReceivedDiscardedPackets', 'ReceivedPacketErrors')
    Add-ReportTable -File $File -Title 'Get-NetAdapterRss' -Rows {
        Get-NetAdapterRss -Name $Pair.Uplink -ErrorAction Stop
    } -Properties @(
        'Enabled', 'Profile', 'NumberOfReceiveQueues', 'NumberOfInterruptMessages', 'MsiXSupported', 'MaxProcessors',
        'RssOnPortsSupported', 'RssProcessorArraySize', 'IndirectionTableEntryCount')
    Add-ReportSection -File $File -Title 'Get-NetAdapterRss: processors, table and hash types' -Query {
        $rss = ConvertTo-RssReport -Rss (Get-NetAdapterRss -Name $Pair.Uplink -ErrorAction Stop)
        "$($rss.processors)", "$($rss.table)", "$($rss.types)", ''
    }
    Add-ReportTable -File $File -Title 'Get-NetAdapterVmq' -Rows {
        Get-NetAdapterVmq -Name $Pair.Uplink -ErrorAction Stop
    } -Properties @('Enabled', 'NumberOfReceiveQueues', 'BaseProcessorNumber', 'MaxProcessorNumber', 'MaxProcessors')
    Add-ReportTable -File $File -Title 'Get-NetAdapterVmqQueue' -Rows {
        Get-NetAdapterVmqQueue -Name $Pair.Uplink -ErrorAction Stop
    } -Properties @('QueueID', 'State', 'NumFilters', 'ProcessorGroup', 'ProcessorAffinityMask')
    Add-ReportTable -File $File -Title 'Get-NetAdapterVPort' -Rows {
        Get-NetAdapterVPort -Name $Pair.Uplink -ErrorAction Stop
    } -Properties @('VPortID', 'VPortState', 'NumQueuePairs', 'NumFilters', 'ProcessorGroup', 'ProcessorAffinityMask')
    Add-ReportTable -File $File -Title 'Get-NetAdapterSriov' -Rows {
        Get-NetAdapterSriov -Name $Pair.Uplink -ErrorAction Stop
    } -Properties @('Enabled', 'SriovSupport', 'SwitchName', 'NumVFs', 'NumVPorts', 'NumActiveVPorts')
    Add-ReportTable -File $File -Title 'Get-VMSwitch' -Rows {
        Get-VMSwitch -ErrorAction Stop | Where-Object { $_.Name -eq $Pair.TestName }
    } -Properties @(
        'Name', 'IovEnabled', 'IovSupport', 'IovSupportReasons', 'AvailableVMQueues', 'NumberVmqAllocated',
        'DefaultQueueVrssEnabled', 'DefaultQueueVmmqEnabled', 'DefaultQueueVrssMaxQueuePairs')
    Add-ReportTable -File $File -Title 'Get-VMNetworkAdapter' -Rows {
        Get-VMNetworkAdapter -ManagementOS -ErrorAction Stop | Where-Object { $_.Name -eq $Pair.TestName }
    } -Properties @(
        'Name', 'Status', 'StatusDescription', 'VmqWeight', 'VmqUsage', 'VrssEnabledRequested', 'VrssEnabled',
        'VmmqEnabledRequested', 'VmmqEnabled', 'VrssMaxQueuePairsRequested', 'VrssMaxQueuePairs')
}

# The pair's state at this moment, in a folder of its own.
function Save-PairReport([string] $Folder, $Pair) {
    $null = [System.IO.Directory]::CreateDirectory($Folder)
    Add-ReportSection -File "$Folder\keywords.txt" -Title $Pair.Uplink -Query {
        Format-Keyword -InstanceId $Pair.Device
    }
    foreach ($name in @($Pair.Uplink, $Pair.Peer)) { Save-CounterReport -File "$Folder\counters.txt" -Name $name }
    Save-CmdletReport -File "$Folder\cmdlets.txt" -Pair $Pair
}
