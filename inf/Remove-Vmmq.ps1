<#
.SYNOPSIS
Undoes what Install-Vmmq.ps1 did, and what an interrupted Test-Vmmq.ps1 left.
.DESCRIPTION
Removes the recorded devices, driver packages, WMI classes and certificates, and gives an Intel 82576 its old driver.
What cannot be undone stays recorded for the next run.
.PARAMETER All
Also removes the VMMQ devices, driver packages and WMI classes of which there is no record.
.NOTES
Not yet run on Windows.
#>

[CmdletBinding()]
param(
    [switch] $All
)

$ErrorActionPreference = 'Stop'
foreach ($module in @('Vmmq', 'VmmqSystem', 'VmmqChanges', 'VmmqPrerequisites')) {
    Import-Module -Name ([WildcardPattern]::Escape("$PSScriptRoot\$module.psm1")) -Force
}

function Get-AffectedDevice {
    if ($All) {
        Get-RootDevice
        Get-IgbDevice | Where-Object { $_.Service -eq 'vmmqigb' } | ForEach-Object { $_.InstanceId }
    } else {
        Get-Change | Where-Object { $_.Kind -in @('Device', 'IgbDriver') } | ForEach-Object { $_.Target }
    }
}

Assert-NoProblem -Checks @(
    { Get-ShellProblem }
    { Get-AffectedDevice | ForEach-Object { Get-BoundSwitchProblem -InstanceId $_ } }
)

$null = Complete-Creation
if ($All) {
    foreach ($kind in @('Device', 'Package')) {
        foreach ($id in @(Get-Existing -Kind $kind)) { Add-Change -Kind $kind -Target $id }
    }
    Add-Change -Kind 'WmiClasses'
}

$changes = @(Get-Change)
$failures = @(Undo-Change -Changes $changes)
foreach ($failure in $failures) { Write-Host -Object "- $failure" }
if ($failures) { throw 'Some changes are not undone. Run this script again, after a restart if Windows asked for one.' }
Write-Host -Object "Changes undone: $($changes.Count). Test signing and Secure Boot are as you set them."

foreach ($id in @(Get-Existing -Kind 'Device') + @(Get-Existing -Kind 'Package')) {
    Write-Warning -Message "$id is still there. If Windows asked for no restart, Remove-Vmmq.ps1 -All removes it."
}
