# The record of what the scripts changed, and its undoing. Not yet run on Windows.
#
# A change is recorded and flushed before it is made, so that the record outlives a bug check. The record is in the
# registry, where only an administrator can write it.

$ErrorActionPreference = 'Stop'

$recordPath = 'SOFTWARE\VmmqChanges'

# Every kind of change, in the order of undoing.
$testKinds = @('TestSwitch', 'Keyword', 'DriverSubkey')
$undoOrder = $testKinds + @('IgbDriver', 'Device', 'Package', 'WmiClasses', 'Certificate')

# $Before is the state to return to. If the same thing is changed again, the first one stands.
function Add-Change([string] $Kind, [string] $Target, [string] $Item, [string] $Before) {
    $name = "$Kind|$Target|$Item"
    $key = [Microsoft.Win32.Registry]::LocalMachine.CreateSubKey($recordPath)
    try {
        if ($null -eq $key.GetValue($name)) { $key.SetValue($name, $Before) }
        $key.Flush()
    } finally {
        $key.Close()
    }
}

function Get-Change([string] $Kind) {
    $key = [Microsoft.Win32.Registry]::LocalMachine.OpenSubKey($recordPath)
    if ($null -eq $key) { return }
    try {
        foreach ($name in $key.GetValueNames()) {
            $parts = $name.Split('|')
            if ($Kind -and $parts[0] -ne $Kind) { continue }
            [pscustomobject] @{
                Name   = $name
                Kind   = $parts[0]
                Target = $parts[1]
                Item   = $parts[2]
                Before = $key.GetValue($name)
            }
        }
    } finally {
        $key.Close()
    }
}

function Remove-Change($Change) {
    $key = [Microsoft.Win32.Registry]::LocalMachine.CreateSubKey($recordPath)
    try {
        $key.DeleteValue($Change.Name, $false)
        $left = $key.ValueCount
    } finally {
        $key.Close()
    }
    if ($left -eq 0) { [Microsoft.Win32.Registry]::LocalMachine.DeleteSubKey($recordPath, $false) }
}

# The ids of every 'Device' or 'Package' of ours, recorded or not.
function Get-Existing([string] $Kind) {
    if ($Kind -eq 'Device') { Get-RootDevice } else { Get-DriverPackage | ForEach-Object { $_.OriginalFileName } }
}

# Runs $Action, and records and returns the id of each 'Device' or 'Package' that it created. Windows picks those ids,
# so what is recorded beforehand is the ids that were there already.
function Invoke-Creation([string] $Kind, [scriptblock] $Action) {
    $null = Complete-Creation
    Add-Change -Kind 'Pending' -Target $Kind -Before (@(Get-Existing -Kind $Kind) -join '|')
    try { $null = & $Action } finally { $created = @(Complete-Creation) }
    $created
}

function Complete-Creation {
    foreach ($pending in @(Get-Change -Kind 'Pending')) {
        $known = $pending.Before.Split('|')
        foreach ($id in @(Get-Existing -Kind $pending.Target | Where-Object { $_ -notin $known })) {
            Add-Change -Kind $pending.Target -Target $id
            $id
        }
        Remove-Change -Change $pending
    }
}

# To be called before a keyword is changed, by a script or by Windows.
function Add-KeywordChange([string] $InstanceId, [string] $Name) {
    $old = Get-Keyword -InstanceId $InstanceId -Name $Name
    $before = ''
    if ($old) { $before = '{0}={1}' -f $old.Kind, $old.Value }
    Add-Change -Kind 'Keyword' -Target $InstanceId -Item $Name -Before $before
}

# Returns a line for each change that could not be undone. Those stay recorded.
function Undo-Change($Changes) {
    foreach ($kind in $undoOrder) {
        foreach ($change in @($Changes | Where-Object { $_.Kind -eq $kind })) {
            try {
                $null = Undo-OneChange -Change $change
                Remove-Change -Change $change
            } catch {
                "Could not undo $($change.Name): $_"
            }
        }
    }
}

function Undo-TestChange([string] $InstanceId) {
    Undo-Change -Changes @(Get-Change | Where-Object { $_.Kind -in $testKinds -and $_.Target -eq $InstanceId })
}

# The recorded change may never have been made, or may be undone already.
function Undo-OneChange($Change) {
    switch ($Change.Kind) {
        'TestSwitch' { Remove-TestSwitch -Name $Change.Item }
        'Keyword' { Restore-Keyword -InstanceId $Change.Target -Name $Change.Item -Before $Change.Before }
        'DriverSubkey' {
            if (Test-RootDevice -InstanceId $Change.Target) {
                Remove-DriverSubkey -InstanceId $Change.Target -Path $Change.Item
            }
        }
        'IgbDriver' { Restore-IgbDriver -InstanceId $Change.Target -InfName $Change.Before }
        'Device' { Remove-RootDevice -InstanceId $Change.Target }
        'Package' { Remove-DriverPackage -OriginalFileName $Change.Target }
        'WmiClasses' { Invoke-Tool -Path 'mofcomp.exe' -Arguments @("$PSScriptRoot\vmmqnic-remove.mof") }
        'Certificate' { Remove-StoredCertificate -StoreName $Change.Item -Thumbprint $Change.Target }
    }
}

function Remove-TestSwitch([string] $Name) {
    # Without the role there is no switch.
    if (-not (Get-Service -Name 'vmms' -ErrorAction SilentlyContinue)) { return }
    if (-not (Test-HyperV)) { throw 'Hyper-V is not running.' }
    foreach ($virtualSwitch in @(Get-VMSwitch -ErrorAction Stop | Where-Object { $_.Name -eq $Name })) {
        Remove-VMNetworkAdapter -ManagementOS -Name $Name -ErrorAction SilentlyContinue
        Remove-VMSwitch -VMSwitch $virtualSwitch -Force -ErrorAction Stop
    }
}

function Restore-Keyword([string] $InstanceId, [string] $Name, [string] $Before) {
    if (-not (Test-RootDevice -InstanceId $InstanceId)) { return }
    if ($Before) {
        $parts = $Before -split '=', 2
        Set-Keyword -InstanceId $InstanceId -Name $Name -Kind $parts[0] -Value $parts[1]
    } else {
        Remove-Keyword -InstanceId $InstanceId -Name $Name
    }
}

# Removing our package would leave the port with the best driver that is left, which need not be the one that it had.
function Restore-IgbDriver([string] $InstanceId, [string] $InfName) {
    if (-not (Get-IgbDevice | Where-Object { $_.InstanceId -eq $InstanceId -and $_.Service -eq 'vmmqigb' })) { return }
    $inf = "$env:windir\INF\$InfName"
    $vmmq = Find-Vmmq
    if ($vmmq -and [System.IO.File]::Exists($inf)) {
        $null = Invoke-VmmqDevice -Vmmq $vmmq -Arguments @('install', '--inf', $inf, $InstanceId)
    } elseif (-not (Get-Change -Kind 'Package' | Where-Object { $_.Target -like '*\vmmqigb.inf' })) {
        throw 'Its old driver cannot be put back. Pick one in Device Manager.'
    }
}
