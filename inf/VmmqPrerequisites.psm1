# What must hold before an install. Each Get-*Problem returns a sentence or two for each thing that is wrong, with what
# to do about it. Nothing here changes the machine. Not yet run on Windows.

$ErrorActionPreference = 'Stop'

# Windows Server 2022, as in the INFs.
$oldestBuild = 20348

function Get-MachineValue([string] $Path, [string] $Name) {
    [Microsoft.Win32.Registry]::GetValue("HKEY_LOCAL_MACHINE\$Path", $Name, $null)
}

function Get-WindowsBuild {
    [int] (Get-MachineValue -Path 'SOFTWARE\Microsoft\Windows NT\CurrentVersion' -Name 'CurrentBuildNumber')
}

# Confirm-SecureBootUEFI needs elevation, and fails on a machine with a BIOS.
function Test-SecureBoot {
    (Get-MachineValue -Path 'SYSTEM\CurrentControlSet\Control\SecureBoot\State' -Name 'UEFISecureBootEnabled') -eq 1
}

# Asks the running kernel. The boot entry says only what the next start will try.
function Test-TestSigning {
    try {
        Add-Type -Namespace 'Vmmq' -Name 'Ntdll' -MemberDefinition (
            '[DllImport("ntdll.dll")] public static extern int ' +
            'NtQuerySystemInformation(int kind, [In, Out] int[] information, int length, IntPtr written);')
        # SystemCodeIntegrityInformation is a length and options, of which 2 is CODEINTEGRITY_OPTION_TESTSIGN.
        $information = [int[]] @(8, 0)
        $status = [Vmmq.Ntdll]::NtQuerySystemInformation(103, $information, 8, [System.IntPtr]::Zero)
        if ($status -eq 0) { return ($information[1] -band 2) -ne 0 }
    } catch {
        Write-Verbose -Message "Cannot ask the kernel about test signing: $_"
    }
    # The options that this start of Windows was given.
    "$(Get-MachineValue -Path 'SYSTEM\CurrentControlSet\Control' -Name 'SystemStartOptions')" -cmatch '\bTESTSIGNING\b'
}

function Get-ShellProblem {
    $identity = [System.Security.Principal.WindowsIdentity]::GetCurrent()
    $administrator = [System.Security.Principal.WindowsBuiltInRole]::Administrator
    if (-not [System.Security.Principal.WindowsPrincipal]::new($identity).IsInRole($administrator)) {
        'PowerShell is not elevated. Start it with "Run as administrator".'
    }
    if ($env:PROCESSOR_ARCHITECTURE -ne 'AMD64') {
        "This PowerShell is for $env:PROCESSOR_ARCHITECTURE. The driver needs x64 Windows and its 64-bit PowerShell."
    }
}

function Get-WindowsProblem {
    $build = Get-WindowsBuild
    if ($build -lt $oldestBuild) {
        "Windows is build $build. Use Windows Server 2022 (build $oldestBuild), Windows 11 or later."
    }
    if (Test-TestSigning) { return }
    if (Test-SecureBoot) {
        'Secure Boot is on, and forbids test signing. Turn it off in the firmware, or for a Hyper-V guest with ' +
        '"Set-VMFirmware -VMName NAME -EnableSecureBoot Off" on its host. BitLocker may then ask for its recovery key.'
    }
    'Windows was not started with test signing. Run "bcdedit /set testsigning on", and restart Windows.'
}

function Get-CatalogSignature([string] $Package, [string] $Driver) {
    Get-AuthenticodeSignature -LiteralPath "$Package\$Driver.cat"
}

# The stores that must hold a signer's certificate for an install without questions, and do not.
function Get-UntrustingStore($Certificate) {
    $stores = @('TrustedPublisher')
    if ($Certificate.Subject -eq $Certificate.Issuer) { $stores = @('Root', 'TrustedPublisher') }
    $stores | Where-Object { -not (Find-StoredCertificate -StoreName $_ -Thumbprint $Certificate.Thumbprint) }
}

function Get-PackageProblem([string] $Package, [string] $Driver, [bool] $MayTrust) {
    $files = @("$Package\$Driver.inf", "$Package\$Driver.sys", "$Package\$Driver.cat", "$PSScriptRoot\vmmqnic.mof")
    $missing = @($files | Where-Object { -not [System.IO.File]::Exists($_) })
    if ($missing) {
        return "Cannot find $($missing -join ', '). Unzip the whole package, or name its folder with -Package."
    }

    $signature = Get-CatalogSignature -Package $Package -Driver $Driver
    $signer = $signature.SignerCertificate
    if (-not $signer -or $signature.Status -eq 'HashMismatch') {
        return "$Driver.cat is unsigned or damaged ($($signature.Status)). Download or build the package again."
    }
    if ($signer.Subject -ne $signer.Issuer -and $signature.Status -ne 'Valid') {
        "Windows does not accept the signature of $Driver.cat: $($signature.StatusMessage) " +
        "Import the root certificate of $($signer.Issuer) into Cert:\LocalMachine\Root."
    }
    if (-not $MayTrust -and (Get-UntrustingStore -Certificate $signer)) {
        "The package's certificate is not trusted: $($signer.Subject), thumbprint $($signer.Thumbprint). " +
        'Add -TrustCertificate to trust all that it has signed, until Remove-Vmmq.ps1 is run.'
    }
}

function Get-CableProblem([int] $Cable, [string[]] $Names) {
    foreach ($adapter in @(Get-NetAdapter -ErrorAction Stop | Where-Object { $_.Name -in $Names })) {
        "There is already an adapter named $($adapter.Name). Choose another -Cable, or run Remove-Vmmq.ps1."
    }
    foreach ($adapter in @(Get-VmmqAdapter | Where-Object { $_.Name -notin $Names })) {
        if ((Get-Keyword -InstanceId $adapter.PnPDeviceID -Name 'Cable').Value -eq "$Cable") {
            "$($adapter.Name) already uses cable $Cable. Choose another -Cable, or run Remove-Vmmq.ps1."
        }
    }
    $unstarted = @(Get-Change -Kind 'Device' | Where-Object { -not (Get-DeviceAdapter -InstanceId $_.Target) })
    if ($unstarted -or (Get-Change -Kind 'Pending')) { 'An earlier install did not finish. Run Remove-Vmmq.ps1.' }
}

function Get-IgbProblem([string[]] $InstanceIds) {
    $ports = @(Get-IgbDevice)
    $present = @($ports | ForEach-Object { $_.InstanceId })
    foreach ($id in @($InstanceIds | Where-Object { $_ -notin $present })) {
        if ($present) {
            "$id is no Intel 82576 of this machine. Give -IgbDevice one of these: $($present -join ', ')"
        } else {
            'This machine has no Intel 82576 (PCI\VEN_8086&DEV_10C9). Leave out -IgbDevice for the simulated NIC.'
        }
    }
    foreach ($port in @($ports | Where-Object { $_.InstanceId -notin $InstanceIds -and -not $_.Service })) {
        "$($port.InstanceId) has no driver, so Windows would give it ours. Name it too, or install its own driver."
    }
    foreach ($id in $InstanceIds) { Get-BoundSwitchProblem -InstanceId $id }
}

function Get-BoundSwitchProblem([string] $InstanceId) {
    $adapter = Get-DeviceAdapter -InstanceId $InstanceId
    $ours = @(Get-Change -Kind 'TestSwitch' | ForEach-Object { $_.Item })
    foreach ($virtualSwitch in @(Get-BoundSwitch -Adapter $adapter | Where-Object { $_.Name -notin $ours })) {
        "The virtual switch $($virtualSwitch.Name) is bound to $($adapter.Name). Remove it, or bind it elsewhere."
    }
}

# Runs every check, even after one that fails to run. If anything is wrong, lists it all and stops the script.
function Assert-NoProblem([scriptblock[]] $Checks) {
    $problems = @(foreach ($check in $Checks) {
        try { & $check } catch { "A check could not be made: $_" }
    })
    foreach ($problem in $problems) { Write-Host -Object "- $problem" }
    if ($problems) { throw 'Nothing was changed. See the list above.' }
}
