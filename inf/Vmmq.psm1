# Counters, the host's settings, and what every script needs. It works without the other modules.
# Not yet run on Windows.

$ErrorActionPreference = 'Stop'

function Get-VmmqAdapter {
    Get-NetAdapter -ErrorAction Stop | Where-Object { $_.ComponentID -eq 'root\vmmqnic' }
}

# The driver's counters for one adapter. vmmqnic.mof lists the fields.
function Get-VmmqCounter([string] $Name) {
    $description = (Get-NetAdapter -Name $Name -ErrorAction Stop).InterfaceDescription
    $counters = Get-CimInstance -Namespace 'root\wmi' -ClassName 'Vmmq_Counters' |
        Where-Object { $_.InstanceName -eq $description }
    if (-not $counters) { throw "WMI has no Vmmq_Counters for '$description'." }
    $counters
}

# Saves what `vmmq replay --host FILE` needs to know about this machine: each adapter's RSS settings, VPorts and VM
# queues, and the virtual NICs behind them. It changes nothing, and works for any vendor's adapter. Run it elevated.
# Without -Path it returns the JSON.
function Export-VmmqHost([string] $Path) {
    $hasHyperV = [bool](Get-Command -Name 'Get-VMSwitch' -ErrorAction SilentlyContinue)
    $switches = @(if ($hasHyperV) { Get-VMSwitch })
    $virtualNics = @(if ($hasHyperV) { Get-VMNetworkAdapter -All })
    $report = [ordered]@{
        vmmq_host    = 1
        adapters     = @(Get-NetAdapter -ErrorAction Stop | ForEach-Object { ConvertTo-AdapterReport $_ $switches })
        virtual_nics = @($virtualNics | ForEach-Object { ConvertTo-VirtualNicReport $_ })
    }
    $json = ConvertTo-Json -InputObject $report -Depth 8
    if ($Path) { Set-Content -LiteralPath $Path -Value $json -Encoding UTF8 } else { $json }
}

function ConvertTo-AdapterReport($Adapter, $Switches) {
    # These cmdlets fail for an adapter that lacks the feature, and take wildcards in a name.
    $query = @{ Name = [WildcardPattern]::Escape($Adapter.Name); ErrorAction = 'SilentlyContinue' }
    $rss = Get-NetAdapterRss @query
    $queues = @(Get-NetAdapterVmqQueue @query)
    $hasVPorts = [bool](Get-Command -Name 'Get-NetAdapterVPort' -ErrorAction SilentlyContinue)
    $vports = @(if ($hasVPorts) { Get-NetAdapterVPort @query -PhysicalFunction })
    $owner = $Switches | Where-Object { $_.NetAdapterInterfaceDescriptions -contains $Adapter.InterfaceDescription }
    if (-not ($rss -or $queues -or $vports)) { return }
    [ordered]@{
        name           = $Adapter.Name
        description    = $Adapter.InterfaceDescription
        mtu            = $Adapter.MtuSize
        rss            = ConvertTo-RssReport $rss
        virtual_switch = ConvertTo-SwitchReport $owner
        vports         = @($vports | ForEach-Object { ConvertTo-PortReport $_ $_.VPortID $_.VPortName $_.NumQueuePairs })
        queues         = @($queues | ForEach-Object { ConvertTo-PortReport $_ $_.QueueID $_.VmFriendlyName $null })
    }
}

function ConvertTo-RssReport($Rss) {
    if (-not $Rss) { return $null }
    $enabled = [ordered]@{
        'ipv4'        = $Rss.IPv4HashEnabled
        'tcp-ipv4'    = $Rss.TcpIPv4HashEnabled
        'udp-ipv4'    = $Rss.UdpIPv4HashEnabled
        'ipv6'        = $Rss.IPv6HashEnabled
        'tcp-ipv6'    = $Rss.TcpIPv6HashEnabled
        'udp-ipv6'    = $Rss.UdpIPv6HashEnabled
        'ipv6-ex'     = $Rss.IPv6ExtensionHashEnabled
        'tcp-ipv6-ex' = $Rss.TcpIPv6ExtensionHashEnabled
        'udp-ipv6-ex' = $Rss.UdpIPv6ExtensionHashEnabled
    }
    [ordered]@{
        enabled    = [bool]$Rss.Enabled
        queues     = $Rss.NumberOfReceiveQueues
        processors = @(ConvertTo-ProcessorName $Rss.RssProcessorArray)
        table      = @(ConvertTo-ProcessorName $Rss.IndirectionTable)
        types      = @($enabled.Keys | Where-Object { $enabled[$_] })
    }
}

function ConvertTo-ProcessorName($Processors) {
    foreach ($processor in $Processors) { '{0}:{1}' -f $processor.ProcessorGroup, $processor.ProcessorNumber }
}

# Here and for a virtual NIC, the properties without "Requested" in their names say what was granted.
function ConvertTo-SwitchReport($VirtualSwitch) {
    if (-not $VirtualSwitch) { return $null }
    [ordered]@{
        name        = $VirtualSwitch.Name
        vmmq        = $VirtualSwitch.DefaultQueueVmmqEnabled
        queue_pairs = $VirtualSwitch.DefaultQueueVrssMaxQueuePairs
    }
}

function ConvertTo-VirtualNicReport($Nic) {
    [ordered]@{
        name           = $Nic.Name
        vm             = $Nic.VMName
        virtual_switch = $Nic.SwitchName
        mac            = $Nic.MacAddress
        vmmq           = $Nic.VmmqEnabled
        queue_pairs    = $Nic.VrssMaxQueuePairs
    }
}

# A VPort or a VM queue.
function ConvertTo-PortReport($Port, $Id, $Name, $QueuePairs) {
    $mask = [uint64]$Port.ProcessorAffinityMask
    $numbers = @(0..63 | Where-Object { ($mask -shr $_) -band [uint64]1 })
    $filters = @($Port.FilterList | Where-Object { $_.MacAddress })
    [ordered]@{
        id          = $Id
        name        = $Name
        queue_pairs = $QueuePairs
        processors  = @($numbers | ForEach-Object { '{0}:{1}' -f $Port.ProcessorGroup, $_ })
        filters     = @($filters | ForEach-Object { [ordered]@{ mac = $_.MacAddress; vlan = $_.VlanID } })
    }
}

# The full path of a program that is given by its path, lies in one of $Folders or is on PATH. Nothing if there is none.
function Find-Program([string] $Name, [string[]] $Folders) {
    if ($Name -match '[\\/]') {
        $file = Resolve-FullPath -Path $Name
        $candidates = @($file, "$file.exe")
    } else {
        $onPath = Get-Command -Name $Name -CommandType Application -ErrorAction SilentlyContinue
        $candidates = @($Folders | Where-Object { $_ } | ForEach-Object { "$_\$Name" }) + @($onPath.Path)
    }
    $candidates | Where-Object { [System.IO.File]::Exists($_) } | Select-Object -First 1
}

# The path need not exist, and brackets in it are no wildcards.
function Resolve-FullPath([string] $Path) {
    $ExecutionContext.SessionState.Path.GetUnresolvedProviderPathFromPSPath($Path)
}

# Runs a program and fails unless its exit code is in $Accept. -PassThru returns its lines instead of showing them.
# The call operator would take brackets in the path for wildcards, and in some hosts any standard error for a failure.
function Invoke-Tool(
    [string] $Path, [string[]] $Arguments, [int[]] $Accept = @(0), [int] $RestartCode = 3010, [switch] $PassThru
) {
    $program = Find-Program -Name $Path
    if (-not $program) { throw "Cannot find $Path." }
    $start = [System.Diagnostics.ProcessStartInfo]::new("$program")
    $start.Arguments = @($Arguments | ForEach-Object { ConvertTo-QuotedArgument -Argument $_ }) -join ' '
    # The process's own folder does not follow Set-Location.
    $start.WorkingDirectory = $ExecutionContext.SessionState.Path.CurrentFileSystemLocation.ProviderPath
    $start.UseShellExecute = $false
    $start.RedirectStandardOutput = $true
    $start.RedirectStandardError = $true
    $process = [System.Diagnostics.Process]::Start($start)
    try {
        $errorReader = $process.StandardError.ReadToEndAsync()
        $text = $process.StandardOutput.ReadToEnd()
        $process.WaitForExit()
        $said = ($text + $errorReader.Result).Trim()
        $code = $process.ExitCode
    } finally {
        $process.Dispose()
    }
    if ($code -notin $Accept) { throw "$Path $Arguments failed with exit code $code. $said" }
    if ($PassThru) { $text -split '\r?\n' | Where-Object { $_ } } elseif ($said) { Write-Host -Object $said }
    if ($code -eq $RestartCode) { Write-Warning -Message 'Windows needs a restart to finish this change.' }
}

# Backslashes are doubled only where a quotation mark follows them.
function ConvertTo-QuotedArgument([string] $Argument) {
    if ($Argument -notmatch '[\s"]') { return $Argument }
    $escaped = $Argument -replace '(\\*)"', '$1$1\"'
    '"{0}"' -f ($escaped -replace '(\\+)$', '$1$1')
}

function Wait-Condition([string] $What, [scriptblock] $Condition) {
    $deadline = (Get-Date).AddSeconds(30)
    while (-not (& $Condition)) {
        if ((Get-Date) -gt $deadline) { throw "Timed out waiting for $What." }
        Start-Sleep -Milliseconds 250
    }
}
