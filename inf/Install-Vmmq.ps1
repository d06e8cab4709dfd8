<#
.SYNOPSIS
Installs two adapters joined by a cable, named VMMQ<Cable>A and VMMQ<Cable>B, or the driver for an Intel 82576.
.DESCRIPTION
First checks the machine and the package. If anything is wrong it says what to do, and changes nothing.
Remove-Vmmq.ps1 undoes an install, including one that failed.
.PARAMETER Cable
The cable's number. Each pair needs its own.
.PARAMETER Package
The folder with the driver's signed .inf, .cat and .sys. By default, this script's folder.
.PARAMETER DevGen
The WDK's devgen.exe, to create the devices in place of vmmq.exe.
.PARAMETER TrustCertificate
Trusts the certificate that signed the package, as a publisher and, if it is self-signed, as a root.
.PARAMETER IgbDevice
Instead of making a pair, replaces the driver of the Intel 82576 port with this instance id. Commas separate several.
.EXAMPLE
powershell -ExecutionPolicy Bypass -File .\Install-Vmmq.ps1 -TrustCertificate
.NOTES
Not yet run on Windows.
#>

[CmdletBinding()]
param(
    [ValidateRange(1, 255)] [int] $Cable = 1,
    [string] $Package,
    [string] $DevGen,
    [switch] $TrustCertificate,
    [ValidatePattern('[^,\s]')] [string[]] $IgbDevice
)

$ErrorActionPreference = 'Stop'
foreach ($module in @('Vmmq', 'VmmqSystem', 'VmmqChanges', 'VmmqPrerequisites')) {
    Import-Module -Name ([WildcardPattern]::Escape("$PSScriptRoot\$module.psm1")) -Force
}

# Not the parameter's default, where Windows PowerShell leaves $PSScriptRoot empty under -File.
if (-not $Package) { $Package = $PSScriptRoot }
$Package = (Resolve-FullPath -Path $Package).TrimEnd('\')

# Under -File, a list arrives as one string.
$ports = @(($IgbDevice -join ',').Split(',') | ForEach-Object { $_.Trim() } | Where-Object { $_ })
$hasPairOption = $PSBoundParameters.ContainsKey('Cable') -or $DevGen
$names = @("VMMQ${Cable}A", "VMMQ${Cable}B")
$driver = 'vmmqnic'
if ($ports) { $driver = 'vmmqigb' }
$inf = "$Package\$driver.inf"

$vmmq = Find-Vmmq -Package $Package
$devGenPath = $null
if ($DevGen) {
    $devGenPath = Find-Program -Name $DevGen
} elseif (-not $vmmq) {
    $devGenPath = Find-Program -Name 'devgen.exe'
}

function Get-OptionProblem {
    if ($ports) {
        if ($hasPairOption) { '-Cable and -DevGen are for the simulated NIC. Leave them out with -IgbDevice.' }
        if (-not $vmmq) { 'Cannot find vmmq.exe. Put it in the package folder or on PATH.' }
    } elseif ($DevGen -and -not $devGenPath) {
        "Cannot find $DevGen. Correct -DevGen, or leave it out to use vmmq.exe."
    } elseif (-not ($vmmq -or $devGenPath)) {
        "Cannot find vmmq.exe. Put it in the package folder or on PATH, or name the WDK's devgen.exe with -DevGen."
    }
}

function Add-Trust {
    $signer = (Get-CatalogSignature -Package $Package -Driver $driver).SignerCertificate
    foreach ($storeName in @(Get-UntrustingStore -Certificate $signer)) {
        Write-Host -Object "Adding $($signer.Subject), thumbprint $($signer.Thumbprint), to $storeName."
        Add-Change -Kind 'Certificate' -Target $signer.Thumbprint -Item $storeName
        Add-StoredCertificate -StoreName $storeName -Certificate $signer
    }
}

function New-RootDevice {
    if ($devGenPath) {
        Invoke-Tool -Path $devGenPath -Arguments @('/add', '/bus', 'ROOT', '/hardwareid', 'root\vmmqnic')
        # 259: no device needed the driver, as when Windows has already taken it from the store. 3010: restart needed.
        Invoke-Tool -Path 'pnputil.exe' -Arguments @('/add-driver', $inf, '/install') -Accept @(0, 259, 3010)
    } else {
        Invoke-VmmqDevice -Vmmq $vmmq -Arguments @('add', '--inf', $inf)
    }
}

function Wait-Adapter([string] $InstanceId) {
    try {
        # That an adapter is listed does not show that its driver started.
        Wait-Condition -What "$InstanceId to start" -Condition {
            $problem = Get-DeviceProperty -InstanceId $InstanceId -Name 'DEVPKEY_Device_ProblemCode'
            if (-not $problem) { Get-DeviceAdapter -InstanceId $InstanceId }
        }
    } catch {
        $code = Get-DeviceProperty -InstanceId $InstanceId -Name 'DEVPKEY_Device_ProblemCode'
        $status = Get-DeviceProperty -InstanceId $InstanceId -Name 'DEVPKEY_Device_ProblemStatus'
        throw ('{0} Its problem code is {1}, and its status 0x{2:X8}.' -f $_, $code, $status)
    }
    Get-DeviceAdapter -InstanceId $InstanceId
}

function Install-Pair {
    foreach ($name in $names) {
        $created = @(Invoke-Creation -Kind 'Device' -Action { New-RootDevice })
        if ($created.Count -ne 1) { throw "Expected one new device for $name, and found $($created.Count)." }
        $adapter = Wait-Adapter -InstanceId $created[0]
        Rename-NetAdapter -InputObject $adapter -NewName $name -ErrorAction Stop
        Set-NetAdapterAdvancedProperty -Name $name -RegistryKeyword 'Cable' -RegistryValue "$Cable" -ErrorAction Stop
    }
    Wait-Link -Names $names
    Write-Host -Object "Installed. Test-Vmmq.ps1 -Cable $Cable tests the pair, and Remove-Vmmq.ps1 undoes the install."
    Get-NetAdapter -Name $names -ErrorAction Stop
}

function Install-Igb {
    Write-Warning -Message ('While this driver is installed, Windows may pick it for any 82576 port that is added, ' +
        'or whose driver is updated or removed. Windows cannot tie a driver package to one device. ' +
        'Remove-Vmmq.ps1 takes it off every port.')
    foreach ($port in $ports) {
        $old = Get-DeviceProperty -InstanceId $port -Name 'DEVPKEY_Device_DriverInfPath'
        Add-Change -Kind 'IgbDriver' -Target $port -Before $old
        $null = Invoke-VmmqDevice -Vmmq $vmmq -Arguments @('install', '--inf', $inf, $port)
        Wait-Adapter -InstanceId $port
    }
    foreach ($other in @(Get-IgbDevice | Where-Object { $_.InstanceId -notin $ports })) {
        Write-Warning -Message "$($other.InstanceId) is such a port. Its driver is now $($other.Service)."
    }
}

Assert-NoProblem -Checks @(
    { Get-ShellProblem }
    { Get-WindowsProblem }
    { Get-PackageProblem -Package $Package -Driver $driver -MayTrust $TrustCertificate.IsPresent }
    { Get-OptionProblem }
    { if ($ports) { Get-IgbProblem -InstanceIds $ports } else { Get-CableProblem -Cable $Cable -Names $names } }
)

try {
    if ($TrustCertificate) { Add-Trust }

    if (-not (Test-WmiClass)) { Add-Change -Kind 'WmiClasses' }
    Invoke-Tool -Path 'mofcomp.exe' -Arguments @("$PSScriptRoot\vmmqnic.mof")

    # Without /install, this gives the driver to no device.
    $null = Invoke-Creation -Kind 'Package' -Action {
        Invoke-Tool -Path 'pnputil.exe' -Arguments @('/add-driver', $inf) -Accept @(0, 259, 3010)
    }
    if ($ports) { Install-Igb } else { Install-Pair }
} catch {
    Write-Warning -Message ("The install failed; $env:windir\INF\setupapi.dev.log may say why. " +
        'Remove-Vmmq.ps1 undoes what was done so far.')
    throw
}
