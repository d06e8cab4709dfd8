# Devices, driver packages, certificates and keywords: reading and changing them, with no record kept.
# Not yet run on Windows.
#
# The network and device cmdlets are functions of other modules, which do not see this preference. So each call to one
# has its own -ErrorAction, here and in the other files.
$ErrorActionPreference = 'Stop'

function Find-Vmmq([string] $Package) {
    Find-Program -Name 'vmmq.exe' -Folders @($Package, $PSScriptRoot)
}

function Invoke-VmmqDevice([string] $Vmmq, [string[]] $Arguments) {
    Invoke-Tool -Path $Vmmq -Arguments (@('device') + $Arguments) -Accept @(0, 3) -RestartCode 3 -PassThru
}

# The instance ids of the simulated NIC's devices. A failed install leaves a device that never became an adapter.
function Get-RootDevice {
    $vmmq = Find-Vmmq
    if ($vmmq) { return Invoke-VmmqDevice -Vmmq $vmmq -Arguments @('list') }
    Get-PnpDevice -ErrorAction Stop | Where-Object { $_.HardwareID -contains 'root\vmmqnic' } |
        ForEach-Object { $_.InstanceId }
}

# Windows reuses instance ids, so this one may be another device's by now.
function Test-RootDevice([string] $InstanceId) {
    @(Get-RootDevice) -contains $InstanceId
}

function Remove-RootDevice([string] $InstanceId) {
    if (-not (Test-RootDevice -InstanceId $InstanceId)) { return }
    $vmmq = Find-Vmmq
    if ($vmmq) {
        $null = Invoke-VmmqDevice -Vmmq $vmmq -Arguments @('remove', $InstanceId)
    } else {
        Invoke-Tool -Path 'pnputil.exe' -Arguments @('/remove-device', $InstanceId) -Accept @(0, 3010)
    }
}

# Every port that vmmqigb.inf matches, whatever its driver.
function Get-IgbDevice {
    $id = 'PCI\VEN_8086&DEV_10C9'
    Get-PnpDevice -PresentOnly -ErrorAction Stop |
        Where-Object { $_.HardwareID -contains $id -or $_.CompatibleID -contains $id }
}

function Get-DeviceProperty([string] $InstanceId, [string] $Name) {
    (Get-PnpDeviceProperty -InstanceId $InstanceId -KeyName $Name -ErrorAction SilentlyContinue).Data
}

function Get-DeviceAdapter([string] $InstanceId) {
    Get-NetAdapter -ErrorAction Stop | Where-Object { $_.PnPDeviceID -eq $InstanceId }
}

function Wait-Link([string[]] $Names) {
    Wait-Condition -What "the link between $($Names -join ' and ')" -Condition {
        $up = @(Get-VmmqAdapter | Where-Object { $_.Name -in $Names -and $_.InterfaceOperationalStatus -eq 1 })
        $up.Count -eq $Names.Count
    }
}

# Ours in the driver store. OriginalFileName tells one build from another; Driver, oem<number>.inf, is reused.
function Get-DriverPackage {
    Get-WindowsDriver -Online -ErrorAction Stop | Where-Object { $_.OriginalFileName -match '\\vmmq(nic|igb)\.inf$' }
}

function Remove-DriverPackage([string] $OriginalFileName) {
    foreach ($package in @(Get-DriverPackage | Where-Object { $_.OriginalFileName -eq $OriginalFileName })) {
        Invoke-Tool -Path 'pnputil.exe' -Arguments @('/delete-driver', $package.Driver, '/uninstall') -Accept @(0, 3010)
        if ($OriginalFileName -like '*\vmmqigb.inf') {
            Invoke-Tool -Path 'pnputil.exe' -Arguments @('/scan-devices') -Accept @(0, 3010)
        }
    }
}

function Test-WmiClass {
    $null -ne (Get-CimClass -Namespace 'root\wmi' -ClassName 'Vmmq_Counters' -ErrorAction SilentlyContinue)
}

function Open-CertificateStore([string] $Name, [string] $Access) {
    $location = [System.Security.Cryptography.X509Certificates.StoreLocation]::LocalMachine
    $store = [System.Security.Cryptography.X509Certificates.X509Store]::new($Name, $location)
    $store.Open([System.Security.Cryptography.X509Certificates.OpenFlags] $Access)
    $store
}

function Find-StoredCertificate([string] $StoreName, [string] $Thumbprint) {
    $store = Open-CertificateStore -Name $StoreName -Access 'ReadOnly'
    try { $store.Certificates | Where-Object { $_.Thumbprint -eq $Thumbprint } } finally { $store.Close() }
}

function Add-StoredCertificate([string] $StoreName, $Certificate) {
    $store = Open-CertificateStore -Name $StoreName -Access 'ReadWrite'
    try { $store.Add($Certificate) } finally { $store.Close() }
}

function Remove-StoredCertificate([string] $StoreName, [string] $Thumbprint) {
    foreach ($certificate in @(Find-StoredCertificate -StoreName $StoreName -Thumbprint $Thumbprint)) {
        $store = Open-CertificateStore -Name $StoreName -Access 'ReadWrite'
        try { $store.Remove($certificate) } finally { $store.Close() }
    }
}

# The key with a device's keywords. Cmdlets would take the * that starts many of their names for a wildcard.
function Open-DriverKey([string] $InstanceId, [switch] $Writable) {
    $driver = Get-DeviceProperty -InstanceId $InstanceId -Name 'DEVPKEY_Device_Driver'
    if (-not $driver) { throw "$InstanceId has no driver." }
    $path = "SYSTEM\CurrentControlSet\Control\Class\$driver"
    [Microsoft.Win32.Registry]::LocalMachine.OpenSubKey($path, $Writable.IsPresent)
}

# Its Value and registry Kind, or nothing if it is not set.
function Get-Keyword([string] $InstanceId, [string] $Name) {
    $key = Open-DriverKey -InstanceId $InstanceId
    try {
        $value = $key.GetValue($Name)
        if ($null -ne $value) { [pscustomobject] @{ Value = "$value"; Kind = "$($key.GetValueKind($Name))" } }
    } finally {
        $key.Close()
    }
}

# The driver sees it when the adapter next starts.
function Set-Keyword([string] $InstanceId, [string] $Name, [string] $Value, [string] $Kind = 'String') {
    $key = Open-DriverKey -InstanceId $InstanceId -Writable
    try { $key.SetValue($Name, $Value, [Microsoft.Win32.RegistryValueKind] $Kind) } finally { $key.Close() }
}

function Remove-Keyword([string] $InstanceId, [string] $Name) {
    $key = Open-DriverKey -InstanceId $InstanceId -Writable
    try { $key.DeleteValue($Name, $false) } finally { $key.Close() }
}

function Remove-DriverSubkey([string] $InstanceId, [string] $Path) {
    $key = Open-DriverKey -InstanceId $InstanceId -Writable
    try { $key.DeleteSubKeyTree($Path, $false) } finally { $key.Close() }
}

# The cmdlets can be installed without the role, and the role without them.
function Test-HyperV {
    $service = Get-Service -Name 'vmms' -ErrorAction SilentlyContinue
    $service.Status -eq 'Running' -and $null -ne (Get-Command -Name 'New-VMSwitch' -ErrorAction SilentlyContinue)
}

function Get-BoundSwitch($Adapter) {
    if (-not ($Adapter -and (Test-HyperV))) { return }
    Get-VMSwitch -ErrorAction Stop | Where-Object {
        $_.NetAdapterInterfaceDescription -eq $Adapter.InterfaceDescription -or
        $_.NetAdapterInterfaceDescriptions -contains $Adapter.InterfaceDescription
    }
}
